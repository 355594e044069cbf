//! The command line, as a user meets it. Expected numbers are from R 4.2 or a closed form.

mod after_fit;
mod answers;
mod cells;
mod defaults;
mod distributions;
mod families;
mod files;
mod generated;
mod input;
mod large;
mod layouts;
mod manual;
mod meaning;
mod methods;
mod mixed;
mod mle;
mod models;
mod predict;
mod privacy;
mod reference;
mod regression;
mod reports;
mod shrinkage;
mod statements;
mod support;
mod survival;
