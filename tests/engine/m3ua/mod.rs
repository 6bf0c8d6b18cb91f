//! M3UA associations.

mod links;
