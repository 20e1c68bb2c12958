//! Memory that the host and the shaders both read, described once.

use std::ops::Range;

/// A type with a WGSL counterpart, laid out as WGSL lays out a uniform buffer.
pub trait Shared {
    const NAME: &'static str;
    /// What a struct's member of this type must be marked with.
    const ATTRIBUTES: &'static str = "";

    /// Appends the value, after the padding that aligns it.
    fn encode(&self, words: &mut Vec<u32>);

    /// Adds the WGSL declarations that the type needs to `source`, unless they are there.
    fn declare(_source: &mut String) {}
}

pub fn align(words: &mut Vec<u32>, multiple: usize) {
    words.resize(words.len().next_multiple_of(multiple), 0);
}

impl Shared for u32 {
    const NAME: &'static str = "u32";

    fn encode(&self, words: &mut Vec<u32>) {
        words.push(*self);
    }
}

impl Shared for f32 {
    const NAME: &'static str = "f32";

    fn encode(&self, words: &mut Vec<u32>) {
        words.push(self.to_bits());
    }
}

/// The low word first.
impl Shared for u64 {
    const NAME: &'static str = "vec2<u32>";

    fn encode(&self, words: &mut Vec<u32>) {
        align(words, 2);
        words.extend([*self as u32, (*self >> 32) as u32]);
    }
}

/// Defines a struct together with its WGSL declaration and its encoding.
macro_rules! shared_struct {
    ($(#[$meta:meta])* pub struct $name:ident {
        $($(#[$field_meta:meta])* pub $field:ident: $type:ty,)+
    }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, Default)]
        pub struct $name {
            $($(#[$field_meta])* pub $field: $type,)+
        }

        impl $crate::backend::gpu::layout::Shared for $name {
            const NAME: &'static str = stringify!($name);
            const ATTRIBUTES: &'static str = "@align(16) ";

            fn encode(&self, words: &mut Vec<u32>) {
                $crate::backend::gpu::layout::align(words, 4);
                $(self.$field.encode(words);)+
                $crate::backend::gpu::layout::align(words, 4);
            }

            fn declare(source: &mut String) {
                // Aligning a member rounds the struct's size up, as `encode` does.
                let opening = format!("struct {} {{\n", Self::NAME);
                if !source.contains(&opening) {
                    $(<$type>::declare(source);)+
                    source.push_str(&opening);
                    let members = [$((<$type>::ATTRIBUTES, stringify!($field), <$type>::NAME)),+];
                    for (place, (attributes, name, kind)) in members.into_iter().enumerate() {
                        let attributes = if place == 0 { Self::ATTRIBUTES } else { attributes };
                        source.push_str(&format!("{attributes}{name}: {kind},\n"));
                    }
                    source.push_str("}\n");
                }
            }
        }
    };
}
pub(super) use shared_struct;

shared_struct! {
    /// Where a dispatch lies in the grid that it is a slice of.
    pub struct Grid {
        pub first_group: u32,
        pub first_lane: u32,
        /// Always zero, which shader compilers cannot know.
        pub zero: u32,
    }
}

/// Defines [`Status`], which shaders see as atomics.
macro_rules! status {
    ($($(#[$meta:meta])* $field:ident,)+) => {
        /// What the kernels of a batch report beside their results.
        #[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
        #[repr(C)]
        pub struct Status {
            $($(#[$meta])* pub $field: u32,)+
        }

        impl Status {
            pub const WORDS: usize = size_of::<Self>() / 4;
            pub const WGSL: &str =
                concat!("struct Status {\n", $(stringify!($field), ": atomic<u32>,\n",)+ "}\n");
        }
    };
}

status! {
    /// The items that the kernels finished, modulo 2³².
    work,
    nan_count,
    /// The complement of the lowest serial number that gave NaN; zero if none did.
    first_nan,
    /// Likewise for +inf.
    first_infinite,
}

/// Rows of numbers in a batch's state, stored by column.
#[derive(Clone, Copy, Debug, Default)]
pub struct Table {
    pub start: usize,
    pub rows: usize,
    pub columns: usize,
}

impl Table {
    pub fn words(&self) -> Range<usize> {
        self.start..self.start + self.rows * self.columns
    }

    /// The table's first `columns` columns.
    pub fn leading(self, columns: usize) -> Self {
        self.part(0, columns)
    }

    /// So many columns, from `first` on.
    pub fn part(self, first: usize, columns: usize) -> Self {
        Self { start: self.start + first * self.rows, columns, ..self }
    }
}

impl Shared for Table {
    const NAME: &'static str = "Table";

    fn encode(&self, words: &mut Vec<u32>) {
        align(words, 2);
        words.extend([self.start as u32, self.rows as u32]);
    }
}

/// Hands out the tables of a batch's state, which start as zeros.
#[derive(Debug, Default)]
pub struct Arena {
    pub words: usize,
    /// The tables that go back to the host.
    pub results: Vec<Table>,
}

impl Arena {
    /// A table that stays on the device.
    pub fn table(&mut self, rows: usize, columns: usize) -> Table {
        let table = Table { start: self.words, rows, columns };
        self.words = table.words().end;
        table
    }

    /// A table that goes back to the host.
    pub fn result(&mut self, rows: usize, columns: usize) -> Table {
        let table = self.table(rows, columns);
        self.results.push(table);
        table
    }
}

/// The bits of `value` in single precision.
pub fn single(value: f64) -> u32 {
    (value as f32).to_bits()
}
