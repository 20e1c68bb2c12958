//! Shapes of row-major arrays, with NumPy's broadcasting.

/// Saturates, so that an absurd shape is refused for its size.
pub fn size(shape: &[usize]) -> usize {
    shape.iter().fold(1, |size, &length| size.saturating_mul(length))
}

/// As NumPy prints it.
pub fn describe(shape: &[usize]) -> String {
    let lengths: Vec<_> = shape.iter().map(usize::to_string).collect();
    format!("({}{})", lengths.join(", "), if shape.len() == 1 { "," } else { "" })
}

pub fn broadcast(a: &[usize], b: &[usize]) -> Option<Vec<usize>> {
    let (long, short) = if a.len() < b.len() { (b, a) } else { (a, b) };
    let mut shape = long.to_vec();
    for (length, &other) in shape.iter_mut().rev().zip(short.iter().rev()) {
        if *length == 1 {
            *length = other;
        } else if other != 1 && other != *length {
            return None;
        }
    }
    Some(shape)
}

/// The step along each of `rank` axes, through an array of `shape` that is broadcast to them.
pub fn strides(shape: &[usize], rank: usize) -> Vec<i64> {
    let mut strides = vec![0; rank];
    let mut step = 1i64;
    for (stride, &length) in strides.iter_mut().rev().zip(shape.iter().rev()) {
        *stride = if length == 1 { 0 } else { step };
        step = step.saturating_mul(length as i64);
    }
    strides
}

/// `start + Σ stride × index`, for every index of a shape in row-major order.
pub struct Walk {
    axes: Vec<Axis>,
    offset: i64,
    left: usize,
}

struct Axis {
    length: usize,
    stride: i64,
    index: usize,
}

impl Walk {
    pub fn new(shape: &[usize], start: i64, strides: &[i64]) -> Self {
        let axis = |(&length, &stride)| Axis { length, stride, index: 0 };
        let axes = shape.iter().zip(strides).rev().map(axis).collect();
        Self { axes, offset: start, left: size(shape) }
    }

    /// Through an array of shape `own` that is broadcast to `shape`.
    pub fn broadcasting(own: &[usize], shape: &[usize]) -> Self {
        Self::new(shape, 0, &strides(own, shape.len()))
    }

    /// The next offset. Past the last, the walk starts again.
    pub fn step(&mut self) -> usize {
        let offset = self.offset as usize;
        for axis in &mut self.axes {
            axis.index += 1;
            self.offset += axis.stride;
            if axis.index < axis.length {
                break;
            }
            self.offset -= axis.stride * axis.length as i64;
            axis.index = 0;
        }
        offset
    }
}

impl Iterator for Walk {
    type Item = usize;

    fn next(&mut self) -> Option<usize> {
        self.left = self.left.checked_sub(1)?;
        Some(self.step())
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}
