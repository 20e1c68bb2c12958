//! Numbers as spreadsheets, Fortran and people write them.

/// The character between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Decimal {
    Point,
    Comma,
}

impl Decimal {
    /// This mark, and the one that then groups thousands.
    fn marks(self) -> (char, char) {
        match self {
            Self::Point => ('.', ','),
            Self::Comma => (',', '.'),
        }
    }

    /// The only mark under which `cell` is a number. `1,5` shows one; `15` and `1,500` do not.
    pub(super) fn shown_by(cell: &str) -> Option<Self> {
        if !cell.contains(['.', ',']) {
            return None;
        }
        match (parse(cell, Self::Point), parse(cell, Self::Comma)) {
            (Some(_), None) => Some(Self::Point),
            (None, Some(_)) => Some(Self::Comma),
            _ => None,
        }
    }
}

/// The value of `cell`, which is infinite only where it overflows. `nan` and `inf` have none.
pub(super) fn parse(cell: &str, decimal: Decimal) -> Option<f64> {
    plain(cell, decimal).filter(|value| value.is_finite()).or_else(|| dressed(cell, decimal))
}

/// Nearly all cells take this way, which allocates nothing.
fn plain(cell: &str, decimal: Decimal) -> Option<f64> {
    if decimal == Decimal::Point {
        return cell.parse().ok();
    }
    let mut buffer = [0; 32];
    let swapped = buffer.get_mut(..cell.len()).filter(|_| !cell.ends_with(','))?;
    for (to, from) in swapped.iter_mut().zip(cell.bytes()) {
        *to = match from {
            b',' => b'.',
            b'.' => return None,
            _ => from,
        };
    }
    str::from_utf8(swapped).ok()?.parse().ok()
}

/// With separators between thousands, Fortran's exponent, typographic signs or a comment.
fn dressed(cell: &str, decimal: Decimal) -> Option<f64> {
    if !cell.contains(char::is_numeric) {
        return None;
    }
    let (mark, grouping) = decimal.marks();
    let uncommented = cell.split_once(" #").map_or(cell, |(number, _)| number.trim_end());
    let ascii: String = uncommented.chars().map(ascii_form).collect();
    let (sign, unsigned) = ascii.split_at(usize::from(ascii.starts_with(['+', '-'])));
    let (mantissa, exponent) = unsigned.split_once(['e', 'E', 'd', 'D']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once(mark).unwrap_or((mantissa, ""));
    // `1,` is a cell that was cut at the wrong delimiter, though `1.` is a number.
    if mantissa.ends_with(',') {
        return None;
    }
    format!("{sign}{}.{fraction}e{exponent}", ungrouped(whole, grouping)?).parse().ok()
}

/// Whether `cell` is a number under either decimal mark.
pub(super) fn is_number(cell: &str) -> bool {
    parse(cell, Decimal::Point).or_else(|| parse(cell, Decimal::Comma)).is_some()
}

/// Whether `cell` is what programs write in place of a number that they lack.
pub(super) fn is_missing(cell: &str) -> bool {
    const MARKS: [&str; 11] =
        ["", "na", "n/a", "nan", "<na>", "null", "none", "inf", "infinity", "?", "\\nodata"];
    let bare = cell.trim_matches(['-', '+', '.']);
    MARKS.iter().any(|mark| bare.eq_ignore_ascii_case(mark)) || starts_with_sheet_error(cell)
}

/// Whether `text` opens with a spreadsheet's error value, which is no comment despite its `#`.
pub(super) fn starts_with_sheet_error(text: &str) -> bool {
    const ERRORS: [&str; 10] =
        ["N/A", "DIV/0!", "VALUE!", "REF!", "NAME?", "NUM!", "NULL!", "NV", "WERT!", "SPILL!"];
    text.strip_prefix('#').is_some_and(|rest| ERRORS.iter().any(|error| rest.starts_with(error)))
}

pub(super) fn ascii_form(c: char) -> char {
    match c {
        '\u{2212}' | '\u{2013}' => '-',
        '\u{a0}' | '\u{2009}' | '\u{202f}' => ' ',
        '\u{2019}' => '\'',
        // Full-width forms, as East Asian keyboards type them.
        '\u{ff01}'..='\u{ff5e}' => char::from((c as u32 - 0xfee0) as u8),
        _ => c,
    }
}

/// The digits of a whole part, if any separators in it stand at the thousands.
fn ungrouped(whole: &str, grouping: char) -> Option<String> {
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let Some(separator) = whole.chars().find(|&c| c == grouping || c == ' ' || c == '\'') else {
        return is_digits(whole).then(|| whole.to_owned());
    };
    let groups: Vec<&str> = whole.split(separator).collect();
    let leads = (1..=3).contains(&groups[0].len()) && !groups[0].starts_with('0');
    let digits = groups.concat();
    (leads && groups[1..].iter().all(|group| group.len() == 3) && is_digits(&digits))
        .then_some(digits)
}
