//! Branch-free maths and random numbers over blocks of points.
