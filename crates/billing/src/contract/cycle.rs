//! Billing periods, which are calendar months from some day in some time zone.

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;

/// When a contract's periods begin.
#[derive(Clone, Debug, PartialEq)]
pub struct BillingCycle {
    /// From 1 to 31. In a month that is too short it is the last day.
    pub(crate) day: i8,
    pub(crate) zone: TimeZone,
}

/// From one midnight up to another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Period {
    /// Its first moment.
    pub start: f64,
    /// The first moment of the next.
    pub end: f64,
}

impl BillingCycle {
    /// The period that holds a moment.
    pub fn period_at(&self, time: f64) -> Period {
        let date = self.zone.to_datetime(timestamp(time)).date();
        let month = i32::from(date.year()) * 12 + i32::from(date.month()) - 1;
        let month = if self.start_in(month) <= time { month } else { month - 1 };
        Period { start: self.start_in(month), end: self.start_in(month + 1) }
    }

    /// The period whose volume a total up to this moment is. At the turn, that is the one that ends.
    pub fn period_through(&self, time: f64) -> Period {
        self.period_at(time - 1e-3)
    }

    /// RFC 3339, with the zone's offset.
    pub fn write(&self, time: f64) -> String {
        let time = timestamp(time);
        let offset = self.zone.to_offset(time);
        if offset.is_zero() {
            time.to_string()
        } else {
            time.display_with_offset(offset).to_string()
        }
    }

    /// `month` counts from January of the year 0.
    fn start_in(&self, month: i32) -> f64 {
        let start = || {
            let first = Date::new((month / 12) as i16, (month % 12 + 1) as i8, 1)?;
            let day = Date::new(first.year(), first.month(), self.day.min(first.days_in_month()))?;
            self.zone.to_timestamp(day.into())
        };
        start().unwrap_or(Timestamp::MAX).as_second() as f64
    }
}

/// Whole seconds, from 1970 to the year 9000.
fn timestamp(time: f64) -> Timestamp {
    Timestamp::from_second(time.clamp(0.0, 2.2e11) as i64).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn period(day: i8, zone: &str, at: &str) -> (String, f64) {
        let cycle = BillingCycle { day, zone: TimeZone::get(zone).unwrap() };
        let period = cycle.period_at(at.parse::<Timestamp>().unwrap().as_second() as f64);
        (cycle.write(period.start), (period.end - period.start) / 3600.0)
    }

    #[test]
    fn a_period_follows_the_calendar_and_the_clocks_of_its_zone() {
        for (day, zone, at, start, hours) in [
            (1, "UTC", "2027-02-01T00:00:00Z", "2027-02-01T00:00:00Z", 28 * 24),
            (1, "UTC", "2028-02-29T23:59:59Z", "2028-02-01T00:00:00Z", 29 * 24),
            (15, "UTC", "2027-01-14T12:00:00Z", "2026-12-15T00:00:00Z", 31 * 24),
            (31, "UTC", "2027-03-01T00:00:00Z", "2027-02-28T00:00:00Z", 31 * 24),
            (31, "UTC", "2027-04-29T00:00:00Z", "2027-03-31T00:00:00Z", 30 * 24),
            (1, "Europe/Berlin", "2027-02-28T23:30:00Z", "2027-03-01T00:00:00+01:00", 31 * 24 - 1),
            (1, "Asia/Kolkata", "2027-04-30T18:29:00Z", "2027-04-01T00:00:00+05:30", 30 * 24),
            // Midnight is skipped on this day.
            (
                10,
                "America/Havana",
                "2024-03-20T00:00:00Z",
                "2024-03-10T01:00:00-04:00",
                31 * 24 - 1,
            ),
        ] {
            assert_eq!(
                period(day, zone, at),
                (start.into(), f64::from(hours)),
                "{day}, {zone}, {at}"
            );
        }
    }
}
