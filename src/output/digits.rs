//! Numbers for people: as many digits as mean something.

/// Writes numbers to one resolution, so that `2455000.1234` and `3.1e-9` both keep what matters.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Digits {
    /// The power of ten of the last digit that is shown.
    last: i32,
}

impl Digits {
    /// Shows `figures` significant figures of `spread`. Without a spread, `value` gets six.
    pub(crate) fn suiting(spread: f64, figures: i32, value: f64) -> Self {
        let last = match (spread.is_normal(), value.is_normal()) {
            (true, _) => exponent(spread) + 1 - figures,
            (false, true) => exponent(value) - 5,
            (false, false) => 0,
        };
        Self { last }
    }

    pub(crate) fn format(self, value: f64) -> String {
        const MOST_FIGURES: i32 = 17;
        if !value.is_finite() {
            return value.to_string();
        }
        let vanishes = value.abs() <= 0.5 * 10f64.powi(self.last);
        // Adding zero turns -0 into 0.
        let value = if vanishes { 0.0 } else { value + 0.0 };
        let leading = if value == 0.0 { self.last } else { exponent(value) };
        let last = self.last.max(leading + 1 - MOST_FIGURES);
        if (-6..=4).contains(&last) || last < 0 && leading >= -3 {
            format!("{value:.*}", (-last).max(0) as usize)
        } else if value == 0.0 {
            "0".to_owned()
        } else {
            format!("{value:.*e}", (leading - last).max(0) as usize)
        }
    }
}

fn exponent(value: f64) -> i32 {
    // The nudge keeps 0.09999999999999999, a rounded tenth, among the tenths.
    (value.abs().log10() + 1e-9).floor() as i32
}

/// `1,234,567`.
pub(crate) fn grouped(count: u64) -> String {
    match count {
        ..1000 => count.to_string(),
        _ => format!("{},{:03}", grouped(count / 1000), count % 1000),
    }
}

/// A value and its standard error, to two figures of the error.
pub(crate) fn with_error(value: f64, error: Option<f64>) -> String {
    let digits = Digits::suiting(error.map_or(0.01, |error| error.max(1e-5)), 2, value);
    match error {
        Some(error) => format!("{} ± {}", digits.format(value), digits.format(error)),
        None => digits.format(value),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_suit_the_spread() {
        for (value, spread, expected) in [
            (2455000.123456, 0.0021, "2455000.12346"),
            (3.14159e-9, 2e-10, "3.142e-9"),
            (1.00000000314159, 1e-9, "1.00000000314"),
            (9172.4, 431.0, "9172"),
            (1.98847e30, 7e27, "1.98847e30"),
            (-0.0001, 1.0, "0.00"),
            (1e-20, 1e-9, "0"),
            (2.5, 0.0, "2.50000"),
            (1e300, 1.0, "1.0000000000000001e300"),
            (f64::NEG_INFINITY, f64::NAN, "-inf"),
        ] {
            assert_eq!(Digits::suiting(spread, 3, value).format(value), expected);
        }
        assert_eq!(with_error(-103.45678, Some(0.0123)), "-103.457 ± 0.012");
        assert_eq!(grouped(1_002_030), "1,002,030");
    }
}
