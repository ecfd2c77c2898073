//! Storage against a plain model of it, on a disk that can fail and lose power.

mod disk;
mod faults;
mod forged;
mod model;
mod upkeep;
