//! What a copy is planned from. With `--shrink`, it is planned a second time.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::inputs::Input;
use super::shrink::Shrinking;
use crate::base::progress::Observer;
use crate::base::tree::Tree;
use crate::base::{Result, Sectors};
use crate::clover::{BootOptions, Release};
use crate::disk::Source;
use crate::format::ext4::Usage;
use crate::haos::Image;
use crate::plan::Changes;
use crate::plan::copy::{Arrangement, CopyPlanner};

/// All that goes into a copy's writes, but for which of the data's blocks they take.
pub struct Ingredients {
    pub image: Image,
    pub files: Tree,
    pub arrangement: Arrangement,
    pub in_use: BTreeMap<u32, Sectors>,
    pub boot: BootOptions,
    pub release: Input<Rc<Release>>,
}

/// A copy whose data is shrunk once the user has agreed. Until then its plan has an estimate
/// in place of the data's blocks.
pub struct Unshrunk {
    pub ingredients: Ingredients,
    pub shrinking: Shrinking,
}

impl Ingredients {
    pub fn plan(&self, data: Option<&Usage>) -> Result<Changes> {
        let Self { image, files, arrangement, in_use, boot, release } = self;
        let copy = CopyPlanner { image, files, arrangement, data, in_use };
        match release {
            Input::Here(release) => copy.plan(release, boot),
            Input::ToDownload => Ok(copy.outline()),
        }
    }
}

impl Unshrunk {
    /// Shrinks the data, and gives `changes` the writes that follow from that.
    pub fn complete(
        self,
        source: &mut Source,
        changes: &mut Changes,
        observer: &dyn Observer,
    ) -> Result<()> {
        let shrunk = self.shrinking.carry_out(source, observer)?;
        changes.work = self.ingredients.plan(Some(&shrunk.usage))?.work;
        changes.warnings.extend(shrunk.warning.inspect(|warning| observer.warning(warning)));
        Ok(())
    }
}
