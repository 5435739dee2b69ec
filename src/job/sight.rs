//! What the question says of a target, and what the guards know of it.

use crate::base::progress::{Observer, checkpoint};
use crate::base::{ErrorKind, Readable, Result};
use crate::disk::{self, DiskName, DiskSummary, Target};
use crate::haos::lost::Reach;
use crate::haos::{self, Holds, Stock};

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
            None => Self::at(file, shown)?.with_lost_data(file, &target.name),
        }
    }

    /// The data may not be where the table says.
    fn with_lost_data(self, disk: &dyn Readable, name: &DiskName) -> Result<Self> {
        let recovered =
            match (self.holds == Holds::Haos).then(|| haos::recover(disk, name, Reach::Far)) {
                Some(Ok(recovered)) => recovered,
                Some(Err(error)) if error.kind() == ErrorKind::Io => return Err(error),
                _ => return Ok(self),
            };
        let stock = Stock::on(disk, &disk::survey_by(disk, recovered.table, None)?)?;
        Ok(Self { stock: stock.or(self.stock), ..self })
    }

    fn at(disk: &dyn Readable, mut shown: DiskSummary) -> Result<Self> {
        let contents = shown.contents.get_or_insert_default();
        let (holds, stock) = (Holds::of(disk, contents)?, Stock::on(disk, contents)?);
        Ok(Self { shown, holds, stock })
    }
}
