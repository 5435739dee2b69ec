//! The parts that HAOS's partitions play, and the two slots that four of them make up.

use uuid::{Uuid, uuid};

use super::{DATA, ESP_LABEL, OVERLAY};
use crate::base::choice::choice;
use crate::base::{Bytes, Extent, Sectors};
use crate::format::gpt::{ESP_TYPE, LINUX_TYPE, Partition, Table};

choice! {
    /// One of HAOS's two copies of its system. An update writes the idle one.
    #[derive(PartialOrd, Ord)]
    Slot {
        /// The one that an image comes with.
        #[default]
        A = "A",
        /// The one that the first update writes.
        B = "B",
    }
}

/// In the order in which they lie on the disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Boot,
    KernelA,
    SystemA,
    KernelB,
    SystemB,
    BootState,
    Overlay,
    Data,
}

/// Every release has the same GUIDs; updates find their way by the names.
const MARKS: [(&str, Uuid); 8] = [
    (ESP_LABEL, uuid!("b3dd0952-733c-4c88-8cba-cab9b8b4377f")),
    ("hassos-kernel0", uuid!("26700fc6-b0bc-4ccf-9837-ea1a4cba3e65")),
    ("hassos-system0", uuid!("8d3d53e3-6d49-4c38-8349-aff6859e82fd")),
    ("hassos-kernel1", uuid!("fc02a4f0-5350-406f-93a2-56cbed636b5f")),
    ("hassos-system1", uuid!("a3ec664e-32ce-4665-95ea-7ae90ce9aa20")),
    ("hassos-bootstate", uuid!("33236519-7f32-4dff-8002-3390b62c309d")),
    (OVERLAY, uuid!("f1326040-5236-40eb-b683-aaa100a9afcf")),
    (DATA, uuid!("a52a4597-fa3a-4851-aefd-2fbe9f849079")),
];

impl Role {
    pub const ALL: [Self; 8] = [
        Self::Boot,
        Self::KernelA,
        Self::SystemA,
        Self::KernelB,
        Self::SystemB,
        Self::BootState,
        Self::Overlay,
        Self::Data,
    ];
    /// Those that are mounted by a file system label equal to their name.
    pub const LABELLED: [Self; 2] = [Self::Overlay, Self::Data];
    /// The first number that none of them has.
    pub const FIRST_SPARE: u32 = 9;

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|role| role.name() == name)
    }

    pub fn name(self) -> &'static str {
        MARKS[self as usize].0
    }

    pub fn guid(self) -> Uuid {
        MARKS[self as usize].1
    }

    /// As shipped. Only the kernels' matter: `grub.cfg` finds those by number.
    pub fn number(self) -> u32 {
        self as u32 + 1
    }

    /// As a release has it, but with another number if `table` has given that away.
    pub fn new_entry(self, table: &Table, extent: Extent) -> Partition {
        Partition {
            number: table.free_number([self.number()].into_iter().chain(Self::FIRST_SPARE..)),
            type_guid: if self == Self::Boot { ESP_TYPE } else { LINUX_TYPE },
            guid: self.guid(),
            extent,
            attributes: 0,
            name: self.name().into(),
        }
    }

    /// `None` for those that grow.
    pub fn usual_len(self) -> Option<Sectors> {
        let mib = match self {
            Self::KernelA | Self::KernelB => 24,
            Self::SystemA | Self::SystemB => 256,
            Self::BootState => 8,
            Self::Overlay => 96,
            Self::Boot | Self::Data => return None,
        };
        Some(Bytes::mib(mib).whole_sectors())
    }

    pub fn before(self) -> Option<Self> {
        Self::ALL.get((self as usize).checked_sub(1)?).copied()
    }

    pub fn after(self) -> Option<Self> {
        Self::ALL.get(self as usize + 1).copied()
    }

    pub fn slot(self) -> Option<Slot> {
        Slot::ALL.into_iter().find(|slot| slot.roles().contains(&self))
    }

    /// The same part of the other slot.
    pub fn twin(self) -> Option<Self> {
        let (slot, other) = (self.slot()?, self.slot()?.other());
        Some(if self == slot.kernel() { other.kernel() } else { other.system() })
    }
}

impl Slot {
    pub(crate) const ALL: [Self; 2] = [Self::A, Self::B];

    pub(crate) fn other(self) -> Self {
        if self == Self::A { Self::B } else { Self::A }
    }

    pub(crate) fn kernel(self) -> Role {
        if self == Self::A { Role::KernelA } else { Role::KernelB }
    }

    pub(crate) fn system(self) -> Role {
        if self == Self::A { Role::SystemA } else { Role::SystemB }
    }

    pub(crate) fn roles(self) -> [Role; 2] {
        [self.kernel(), self.system()]
    }
}
