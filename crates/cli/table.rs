//! Text in aligned columns.

use std::fmt;

pub(crate) struct Table<const COLUMNS: usize>(Vec<[String; COLUMNS]>);

impl<const COLUMNS: usize> Table<COLUMNS> {
    pub(crate) fn new(headings: [&str; COLUMNS]) -> Self {
        Self(vec![headings.map(str::to_owned)])
    }

    /// A cell may hold a partner's text, which must not drive the terminal.
    pub(crate) fn add(&mut self, cells: [String; COLUMNS]) {
        let room = |column| if column + 1 == COLUMNS { 160 } else { 60 };
        self.0
            .push(std::array::from_fn(|at| printable(&cells[at]).chars().take(room(at)).collect()));
    }
}

impl<const COLUMNS: usize> fmt::Display for Table<COLUMNS> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = |column: usize| self.0.iter().map(|row| row[column].chars().count()).max();
        let widths: [usize; COLUMNS] = std::array::from_fn(|column| width(column).unwrap_or(0));
        self.0.iter().try_for_each(|row| {
            let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}"));
            writeln!(f, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())
        })
    }
}

pub(crate) fn printable(text: &str) -> String {
    text.replace(cdni_fci::text::is_unprintable, " ")
}
