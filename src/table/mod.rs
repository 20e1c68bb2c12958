//! Users' text files and data tables.
