//! This program names every public item of release 27db487 with its signature, so it stops compiling when a
//! change would break a caller of that release. Nothing in it runs.
//!
//! The lists were made from rustdoc's JSON of the release. Add the new items of each later release, and never
//! change or remove a line.

#![allow(dead_code, reason = "the checks only have to compile")]
#![allow(deprecated, reason = "a deprecated item still has to work")]
#![allow(clippy::extra_unused_lifetimes, reason = "the macros declare every lifetime that a list may use")]
#![allow(clippy::needless_lifetimes, reason = "the signatures are written as the release has them")]
#![allow(clippy::implied_bounds_in_impls, reason = "each trait is listed, even if another implies it")]

/// Stands for any value of a type.
fn any<T>() -> T {
    unreachable!("the checks do not run")
}

/// Checks that a type implements these traits, and those that all public types of the release implement.
macro_rules! implements {
    ($type:ty $(: $($traits:tt)+)?) => {
        const _: () = {
            use std::{fmt::Debug, panic::RefUnwindSafe};
            fn check<'a>(value: $type) -> impl Debug + Send + Sync + Unpin + RefUnwindSafe $(+ $($traits)+)? {
                value
            }
        };
    };
}

/// Checks that functions can be called with these arguments and return these types. `this` is the receiver.
macro_rules! functions {
    ($($($path:ident)::+ ($($argument:ident: $type:ty),*) $(-> $output:ty)?;)*) => {$(
        const _: () = {
            fn check<'a, 'b, 'out>($($argument: $type),*) $(-> $output)? {
                $($path)::+($($argument),*)
            }
        };
    )*};
}

/// Checks functions like `functions!`, and that they are `const`.
macro_rules! const_functions {
    ($($($path:ident)::+ ($($argument:ident: $type:ty),*) $(-> $output:ty)?;)*) => {$(
        const _: () = {
            const fn check<'a, 'b, 'out>($($argument: $type),*) $(-> $output)? {
                $($path)::+($($argument),*)
            }
        };
    )*};
}

/// Checks that a type has associated constants of the type that follows `as`.
macro_rules! constants {
    ($owner:ident as $type:ty => $($name:ident),*) => {$(
        const _: $type = $owner::$name;
    )*};
}

/// Checks that a struct has these public fields.
macro_rules! fields {
    ($owner:ty => $($field:ident: $type:ty),*) => {
        const _: () = {
            fn check<'a>(value: $owner) -> ($($type,)*) {
                ($(value.$field,)*)
            }
        };
    };
}

/// Checks that a struct has these fields and no others, so that a caller can construct it.
macro_rules! all_fields {
    ($owner:ident => $($field:ident: $type:ty),*) => {
        const _: fn($($type),*) -> $owner = |$($field),*| $owner { $($field),* };
    };
}

/// Checks that an enum has these variants.
macro_rules! variants {
    ($owner:ident => $($variant:ident $(($($item:ty),*))? $({ $($field:ident: $type:ty),* })?),*) => {
        const _: () = {
            fn check<'a>() {$(
                let _ = $owner::$variant
                    $(($(crate::any::<$item>()),*))?
                    $({ $($field: crate::any::<$type>()),* })?;
            )*}
        };
    };
}

/// Checks that an enum has these variants and no others, so that a caller can match it without a wildcard.
macro_rules! all_variants {
    ($owner:ident => $($variant:ident $(($($item:ty),*))? $({ $($field:ident: $type:ty),* })?),*) => {
        variants! { $owner => $($variant $(($($item),*))? $({ $($field: $type),* })?),* }
        const _: fn($owner) = |value| match value {
            $($owner::$variant { .. } => {})*
        };
    };
}

mod ber;
mod cap;
mod edit;
mod m3ua;
mod root;
mod sccp;
mod schema;
mod tcap;
mod tcap_write;
