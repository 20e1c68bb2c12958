//! The model files that are compiled in.

macro_rules! models {
    ($($name:literal),*) => {
        [$(($name, include_str!(concat!("../../models/", $name, ".toml")))),*]
    };
}

/// Each one's name and text.
pub const BUILTINS: [(&str, &str); 6] =
    models!["mixture", "mixture_far", "barrier", "mueller", "mixture5d", "random7"];
