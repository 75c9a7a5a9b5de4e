//! Numbers as people read them.

pub(crate) use ucdn_core::units::quantity;

pub(crate) fn time(seconds: Option<f64>) -> String {
    match seconds {
        None => "-".into(),
        Some(seconds @ ..120.0) => format!("{seconds:.0} s"),
        Some(seconds @ ..7200.0) => format!("{:.0} min", seconds / 60.0),
        Some(seconds) => format!("{:.0} h", seconds / 3600.0),
    }
}

pub(crate) fn percent(share: f64) -> String {
    format!("{:.0}%", share * 100.0)
}

/// In decimal units, such as `1.25 PB`.
pub(crate) fn volume(bytes: f64) -> String {
    ucdn_core::units::quantity(Some(bytes), "storage-size")
}

pub(crate) fn money(amount: f64, currency: Option<&str>) -> String {
    // Adding 0 turns -0 into 0.
    let amount = (amount * 100.0).round() / 100.0 + 0.0;
    format!("{amount:.2}{}", currency.map(|it| format!(" {it}")).unwrap_or_default())
}
