//! `/v1/billing`

use axum::response::{IntoResponse, Response};
use http::{StatusCode, Uri, header};
use ucdn::internal::Right;
use ucdn::{BilledVolume, BillingPeriod, BillingStatus, DcdnBill};

use super::access::{Holder, Observer};
use super::context::{State, blocking, printable};
use super::extract::{Body, Path};
use super::parameters::Parameters;
use crate::problem::Problem;

/// Each dCDN's volume and cost in its billing period, with the forecast.
#[utoipa::path(get, path = "/v1/billing", operation_id = "billing", security((), ("token" = [])),
    params(
        ("period" = Option<String>, Query, description = "`current`, the default, or `previous`"),
        ("format" = Option<String>, Query, description = "`json`, the default, or `csv`"),
    ),
    responses(
        (status = 200, description = "The bills", content((BillingStatus = "application/json"), (String = "text/csv"))),
        (status = "4XX", description = "404 when no dCDN has `billing`; a bad parameter; or off loopback without a token", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub(super) async fn list(_: Observer, api: State, uri: Uri) -> Result<Response, Problem> {
    let mut query = Parameters::of_query(&uri);
    let period = period(&mut query)?;
    let is_csv = query
        .parsed("format", "json or csv", |it| ["json", "csv"].contains(&it).then(|| it == "csv"))?;
    query.finish()?;
    let status = blocking(move || api.engine.billing(period)).await?;
    let status = status.ok_or_else(|| Problem::not_found("no dCDN has billing"))?;
    if is_csv != Some(true) {
        return Ok(printable(&status));
    }
    let csv =
        as_csv(&status).map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error))?;
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8"),
        (header::CONTENT_DISPOSITION, "attachment; filename=\"billing.csv\""),
    ];
    Ok((headers, csv).into_response())
}

/// Sets a dCDN's meter to the vendor's own figure, here and across the fleet.
#[utoipa::path(put, path = "/v1/billing/{name}", operation_id = "set_billed_volume", request_body = BilledVolume, security(("token" = [])),
    params(("name" = String, Path)),
    responses(
        (status = 204, description = "It is set"),
        (status = "4XX", description = "Why it is not", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub(super) async fn set(
    holder: Holder,
    api: State,
    Path(name): Path<String>,
    uri: Uri,
    Body(body): Body,
) -> Result<StatusCode, Problem> {
    let operator = holder.operator(&api.engine, Right::Override)?;
    Parameters::of_query(&uri).finish()?;
    let json = cdni_fci::text::decode(&body).map_err(Problem::bad_request)?;
    let volume = BilledVolume::from_json(&json).map_err(Problem::bad_request)?;
    blocking(move || operator.set_billed_volume(&name, volume)).await??;
    Ok(StatusCode::NO_CONTENT)
}

/// Takes back the vendor's figure of a period, so that the meter's own count holds again.
#[utoipa::path(delete, path = "/v1/billing/{name}", operation_id = "clear_billed_volume", security(("token" = [])),
    params(
        ("name" = String, Path),
        ("period" = Option<String>, Query, description = "`current`, the default, or `previous`"),
        ("reason" = Option<String>, Query, description = "For the record of events"),
    ),
    responses(
        (status = 204, description = "The period has no figure now"),
        (status = "4XX", description = "The dCDN has no `billing`, the period has no figure, or the token lacks the right", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub(super) async fn clear(
    holder: Holder,
    api: State,
    Path(name): Path<String>,
    uri: Uri,
    Body(body): Body,
) -> Result<StatusCode, Problem> {
    let operator = holder.operator(&api.engine, Right::Override)?;
    let mut parameters = Parameters::of_query(&uri).and_body(&body)?;
    let period = period(&mut parameters)?;
    let operator = parameters.finish_with_reason(operator)?;
    blocking(move || operator.clear_billed_volume(&name, period)).await??;
    Ok(StatusCode::NO_CONTENT)
}

fn period(parameters: &mut Parameters) -> Result<BillingPeriod, Problem> {
    let period = parameters.parsed("period", "current or previous", |text| match text {
        "current" => Some(BillingPeriod::Current),
        "previous" => Some(BillingPeriod::Previous),
        _ => None,
    });
    period.map(Option::unwrap_or_default)
}

/// A row for each dCDN, and after it one for each of its price regions if it has several. Those have no
/// cost, so that the costs add up.
fn as_csv(status: &BillingStatus) -> csv::Result<Vec<u8>> {
    let mut csv = csv::Writer::from_writer(Vec::new());
    csv.write_record(COLUMNS)?;
    let (gb, money) =
        (|bytes: f64| format!("{:.3}", bytes / 1e9), |amount: f64| format!("{amount:.2}"));
    for bill @ DcdnBill { name, period_start, period_end, regions, .. } in &status.dcdns {
        // A spreadsheet would take it for a formula.
        let name = if name.starts_with('-') { format!("'{name}") } else { name.clone() };
        let start = |region: &str, bytes: f64, forecast: f64| {
            let gib = format!("{:.3}", bytes / f64::from(1 << 30));
            [
                name.clone(),
                region.into(),
                period_start.clone(),
                period_end.clone(),
                gb(bytes),
                gib,
                gb(forecast),
            ]
        };
        let rest = [
            bill.meter.as_str().into(),
            gb(bill.estimated_bytes),
            bill.commit_bytes.map(gb).unwrap_or_default(),
            gb(bill.unused_commit_bytes),
            status.currency.clone().unwrap_or_default(),
            money(bill.cost),
            money(bill.configured_cost),
            money(bill.forecast_cost),
            money(bill.forecast_configured_cost),
        ];
        csv.write_record(start("", bill.bytes, bill.forecast_bytes).iter().chain(&rest))?;
        for region in regions.iter().filter(|_| regions.len() > 1) {
            let none = rest.each_ref().map(|_| String::new());
            csv.write_record(
                start(&region.name, region.bytes, region.forecast_bytes).iter().chain(&none),
            )?;
        }
    }
    Ok(csv.into_inner().map_err(|error| error.into_error())?)
}

const COLUMNS: [&str; 16] = [
    "dcdn",
    "region",
    "period_start",
    "period_end",
    "volume_gb",
    "volume_gib",
    "forecast_gb",
    "meter",
    "estimated_gb",
    "commit_gb",
    "unused_commit_gb",
    "currency",
    "cost",
    "configured_cost",
    "forecast_cost",
    "forecast_configured_cost",
];
