//! Results as records: users read their fields through methods, so that fields can be added without breaking a program.

/// A field with `=> Type` has a public method of its name, which its comment describes. A field with `unless` is left out of the
/// JSON where that function holds of it.
macro_rules! record {
    (@method $doc:tt $field:ident) => {};
    (@method [$($doc:literal)*] $field:ident $lent:ty) => {
        $(#[doc = $doc])*
        pub fn $field(&self) -> $lent {
            $crate::report::result::record::Lend::lend(&self.$field)
        }
    };
    ($(#[$meta:meta])* $visibility:vis struct $name:ident {$(
        $(#[doc = $doc:literal])* $(#[serde $serde:tt])?
        $field:ident: $kind:ty $(=> $lent:ty)? $(, unless $is_absent:literal)?;
    )+}) => {
        $(#[$meta])*
        $visibility struct $name {
            $($(#[serde $serde])? $(#[serde(default, skip_serializing_if = $is_absent)])? pub(crate) $field: $kind,)+
        }

        impl $name {
            $(record!(@method [$($doc)*] $field $($lent)?);)+
        }
    };
}

/// How a field becomes what its method gives: a copy, or a view of it.
pub(super) trait Lend<'a, T> {
    fn lend(&'a self) -> T;
}

macro_rules! lending {
    ($([$($generic:tt)*] $kind:ty => $lent:ty: $how:expr;)+) => {$(
        impl<'a, $($generic)*> Lend<'a, $lent> for $kind {
            fn lend(&'a self) -> $lent {
                $how(self)
            }
        }
    )+};
}

lending! {
    [T: Copy] T => T: T::clone;
    [T] T => &'a T: std::convert::identity;
    [] String => &'a str: String::as_str;
    [T] Vec<T> => &'a [T]: Vec::as_slice;
    [T] std::sync::Arc<Vec<T>> => &'a [T]: Vec::as_slice;
    [T] Option<T> => Option<&'a T>: Option::as_ref;
    [T: ?Sized] Option<Box<T>> => Option<&'a T>: Option::as_deref;
    [] Option<String> => Option<&'a str>: Option::as_deref;
}
