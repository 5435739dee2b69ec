//! What the question says of a target, and what the guards know of it.

use crate::base::progress::{Observer, checkpoint};
use crate::base::{Readable, Result};
use crate::disk::{self, DiskSummary, Target};
use crate::haos::{Holds, Stock};

pub struct Sight {
    pub shown: DiskSummary,
    pub holds: Holds,
    pub stock: Option<Stock>,
}

impl Sight {
    pub fn of(target: &Target, observer: &dyn Observer) -> Result<Self> {
        let shown = target.summary.clone();
        let Some(file) = target.existing() else {
            return Ok(Self { shown, holds: Holds::Nothing, stock: None });
        };
        // A VM's disk that is damaged can be replaced all the same.
        let within = target.within(observer)?.and_then(|vm| {
            let contents = Some(disk::survey(&vm).ok()?);
            Self::at(&vm, DiskSummary { contents, ..shown.clone() }).ok()
        });
        checkpoint(observer)?;
        match within.filter(|within| within.holds != Holds::Nothing) {
            Some(mut within) => {
                within
                    .shown
                    .contents
                    .get_or_insert_default()
                    .extend(shown.contents.into_iter().flatten());
                Ok(within)
            }
            None => Self::at(file, shown),
        }
    }

    fn at(disk: &dyn Readable, mut shown: DiskSummary) -> Result<Self> {
        let contents = shown.contents.get_or_insert_default();
        let (holds, stock) = (Holds::of(disk, contents)?, Stock::on(disk, contents)?);
        Ok(Self { shown, holds, stock })
    }
}
