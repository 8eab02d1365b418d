//! The finite-volume equations as sums of Kronecker products, found without visiting the nodes.
//!
//! [`quadrature`] cuts the grid into boxes and weights each axis. [`balance`] makes a product of each separated term,
//! [`products`] merges them, and [`kronecker`] holds the result. [`data`] and [`outputs`] are the other two sides.

mod averages;
mod balance;
pub mod centred;
pub mod data;
pub mod kronecker;
pub mod outputs;
mod products;
mod quadrature;
mod sources;
pub mod tridiagonal;

use crate::base::error::Error;

/// Why a problem has no short sums of products.
enum Refusal {
    Error(Error),
    Reason(String),
}

type Found<T> = Result<T, Refusal>;

impl From<Error> for Refusal {
    fn from(error: Error) -> Refusal {
        Refusal::Error(error)
    }
}

impl Refusal {
    /// An error ends the run, where a reason only rules out a path.
    fn sort<T>(found: Found<T>) -> Result<Result<T, String>, Error> {
        match found {
            Ok(value) => Ok(Ok(value)),
            Err(Refusal::Reason(why)) => Ok(Err(why)),
            Err(Refusal::Error(error)) => Err(error),
        }
    }
}
