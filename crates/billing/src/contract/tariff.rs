//! What a period's volume costs.

/// Prices by volume, with a commit.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tariff {
    /// The first has the general price, and no name.
    pub regions: Vec<Region>,
    /// The bytes that are paid for whether or not they are used, in all regions together.
    pub commit: f64,
    /// The price of a byte beyond the commit. Without it, the regions' prices go on.
    pub overage: Option<f64>,
}

/// Where bytes count towards the same graduated prices.
#[derive(Clone, Debug, PartialEq)]
pub struct Region {
    /// Empty for the general price.
    pub name: String,
    /// In order of volume. The last has no end.
    pub bands: Vec<Band>,
}

/// The price of the bytes up to some volume.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Band {
    /// The region's volume at which it ends.
    pub up_to: f64,
    /// Of one byte.
    pub price: f64,
}

impl Tariff {
    /// The bill for a period with these volumes, one for each region.
    pub fn bill(&self, volumes: &[f64]) -> f64 {
        self.smoothed_bill(volumes, 0.0).max(0.0)
    }

    /// The same, with each change of price spread over `width` bytes either side, so that it has a
    /// gradient everywhere.
    pub(crate) fn smoothed_bill(&self, volumes: &[f64], width: f64) -> f64 {
        let (general, regional) = (&self.regions[0], self.regions.iter().zip(volumes).skip(1));
        let (mut bill, mut elsewhere) = (0.0, 0.0);
        for (region, &volume) in regional {
            bill += region.cost(volume, width);
            elsewhere += volume;
        }
        if self.commit == 0.0 {
            return bill + general.cost(volumes[0], width);
        }
        // What the other regions leave of the commit is paid at the general price.
        let (left, excess) =
            (self.commit - elsewhere, positive_part(volumes[0] + elsewhere - self.commit, width));
        bill + match self.overage {
            Some(price) => general.cost(left, width) + price * excess,
            None => general.cost(left + excess, width),
        }
    }

    /// The place of a region. One that is no longer configured counts as the general one.
    pub fn index_of(&self, region: &str) -> usize {
        self.regions.iter().position(|it| it.name == region).unwrap_or(0)
    }

    /// Whether a byte costs the same whatever has gone before it.
    pub(crate) fn is_linear(&self) -> bool {
        self.commit == 0.0 && !self.is_graduated()
    }

    pub(crate) fn is_graduated(&self) -> bool {
        self.regions.iter().any(|it| it.bands.len() > 1)
    }

    pub(crate) fn prices(&self) -> impl Iterator<Item = f64> {
        self.regions.iter().flat_map(|it| &it.bands).map(|it| it.price).chain(self.overage)
    }
}

impl Region {
    /// What the operator knows it by.
    pub fn label(&self) -> &str {
        if self.name.is_empty() { GENERAL } else { &self.name }
    }

    /// The list price of a volume. Below zero, the first price goes on.
    pub fn list_price(&self, volume: f64) -> f64 {
        self.cost(volume, 0.0)
    }

    fn cost(&self, volume: f64, width: f64) -> f64 {
        let steps = self.bands.array_windows().map(|[band, next]| {
            (next.price - band.price) * positive_part(volume - band.up_to, width)
        });
        self.bands[0].price * volume + steps.sum::<f64>()
    }
}

/// With a parabola in place of the corner, within `width` of zero.
pub(crate) fn positive_part(value: f64, width: f64) -> f64 {
    if value.abs() >= width { value.max(0.0) } else { (value + width).powi(2) / (4.0 * width) }
}

/// What the bill calls the region that has no footprints.
pub(crate) const GENERAL: &str = "general";
