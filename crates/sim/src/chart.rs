//! Draws demand, usage, soft and hard as an SVG: a column for each rule, a row for each limit.

use plotters::coord::Shift;
use plotters::prelude::*;

use crate::{Outcome, Point, ScenarioError, Trace};

/// The outcomes are those of one scenario under different rules.
pub fn chart(title: &str, outcomes: &[&Outcome]) -> Result<String, ScenarioError> {
    let rows = outcomes.first().map_or(0, |outcome| outcome.traces.len()).clamp(1, MOST_ROWS);
    let size = (400 * outcomes.len().max(1) as u32, 40 + 290 * rows as u32);
    let mut svg = String::new();
    let mut draw = || -> DrawResult {
        let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        page.fill(&WHITE)?;
        let panels = page.titled(title, (FONT, 22))?.split_evenly((rows, outcomes.len().max(1)));
        for (row, panels) in panels.chunks(outcomes.len().max(1)).enumerate() {
            let points = outcomes.iter().flat_map(|outcome| &outcome.traces[row].points);
            let top = points
                .map(|point| point.demand.max(point.usage).max(point.hard))
                .fold(0.0, f32::max);
            for (column, (panel, outcome)) in panels.iter().zip(outcomes).enumerate() {
                let trace = &outcome.traces[row];
                let caption = format!("{}: {} {}", outcome.rule_name(), trace.dcdn, trace.limit);
                draw_panel(panel, &caption, trace, top, row == 0 && column + 1 == outcomes.len())?;
            }
        }
        Ok(page.present()?)
    };
    draw().map_err(|error| ScenarioError(format!("cannot draw the chart: {error}")))?;
    Ok(svg)
}

type DrawResult = Result<(), Box<dyn std::error::Error>>;
type Line = (&'static str, RGBColor, u32, fn(&Point) -> f32);

fn draw_panel(
    panel: &DrawingArea<SVGBackend<'_>, Shift>,
    caption: &str,
    trace: &Trace,
    top: f32,
    has_legend: bool,
) -> DrawResult {
    let points = &trace.points;
    let unit = points.first().map_or(1.0, |point| point.hard);
    let (seconds, time_unit) =
        if points.len() > 7200 { (3600.0, "hours") } else { (60.0, "minutes") };
    let mut chart = ChartBuilder::on(panel)
        .caption(caption, (FONT, 17))
        .margin(10)
        .x_label_area_size(36)
        .y_label_area_size(42)
        .build_cartesian_2d(0.0..points.len() as f32 / seconds, 0.0..top / unit * 1.05)?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(RGBColor(232, 234, 238))
        .x_labels(7)
        .y_labels(6)
        .label_style((FONT, 14))
        .x_label_formatter(&|time| format!("{time:.0}"))
        .x_desc(time_unit)
        .y_desc("times the hard limit")
        .draw()?;
    let lines: [Line; 4] = [
        ("demand", RGBColor(160, 166, 176), 1, |point| point.demand),
        ("hard", RGBColor(200, 40, 40), 1, |point| point.hard),
        ("soft", RGBColor(230, 150, 20), 1, |point| point.soft),
        ("usage", RGBColor(31, 98, 208), 2, |point| point.usage),
    ];
    let step = points.len().div_ceil(POINTS_PER_LINE).max(1);
    for (name, colour, width, value) in lines {
        // Usage shows the worst of each stretch, so that no excursion is hidden.
        let summary = |stretch: &[Point]| match name {
            "usage" => stretch.iter().map(value).fold(0.0, f32::max),
            _ => stretch.iter().map(value).sum::<f32>() / stretch.len() as f32,
        };
        let line = points
            .chunks(step)
            .enumerate()
            .map(|(at, it)| ((at * step) as f32 / seconds, summary(it) / unit));
        let style = colour.stroke_width(width);
        chart
            .draw_series(LineSeries::new(line, style))?
            .label(name)
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 16, y)], style));
    }
    if has_legend {
        let mut legend = chart.configure_series_labels();
        legend
            .position(SeriesLabelPosition::UpperRight)
            .label_font((FONT, 14))
            .background_style(WHITE.mix(0.8))
            .draw()?;
    }
    Ok(())
}

const FONT: &str = "sans-serif";
const MOST_ROWS: usize = 12;
const POINTS_PER_LINE: usize = 330;
