//! What an x86-64 Linux program needs in order to run.

use object::elf::{self, FileHeader64};
use object::read::elf::{Dyn, FileHeader, ProgramHeader};
use object::{LittleEndian as LE, read};

use crate::base::error::ensure;
use crate::base::text::padded_field;
use crate::base::{Error, Result};

const MAX_LIBRARIES: usize = 64;
const MAX_NAME_BYTES: usize = 255;

#[derive(Debug, Default)]
pub struct Needs {
    /// The path of its loader. A static program has none.
    pub interpreter: Option<String>,
    pub libraries: Vec<String>,
    /// It says that it uses instructions which the first x86-64 CPUs lack.
    pub newer_cpu: bool,
}

pub fn needs(file: &[u8]) -> Result<Needs> {
    ensure!(file.starts_with(&elf::ELFMAG), "it is not a Linux program");
    let header = FileHeader64::<LE>::parse(file)
        .ok()
        .filter(|header| header.is_little_endian() && header.e_machine(LE) == elf::EM_X86_64)
        .ok_or_else(|| Error::damage("it is not for x86-64"))?;
    let segments = header.program_headers(LE, file).ok();
    let whole = segments.filter(|all| all.iter().all(|segment| segment.data(LE, file).is_ok()));
    let needs = whole.and_then(|segments| by_its_segments(segments, file).ok());
    needs.ok_or_else(|| Error::damage("it is cut short"))
}

fn by_its_segments(segments: &[elf::ProgramHeader64<LE>], file: &[u8]) -> read::Result<Needs> {
    let name = |text: &[u8]| padded_field(&text[..text.len().min(MAX_NAME_BYTES)]);
    let text_at = |address: u64| {
        let mut loaded = segments.iter().filter(|segment| segment.p_type(LE) == elf::PT_LOAD);
        loaded.find_map(|segment| {
            let offset = address.checked_sub(segment.p_vaddr(LE))? as usize;
            segment.data(LE, file).ok()?.get(offset..).filter(|rest| !rest.is_empty()).map(name)
        })
    };
    let mut needs = Needs::default();
    for segment in segments {
        needs.interpreter = needs.interpreter.or(segment.interpreter(LE, file)?.map(name));
        if let Some(tags) = segment.dynamic(LE, file)? {
            let values = |wanted| {
                tags.iter().filter(move |tag| tag.tag(LE) == wanted).map(|tag| tag.val(LE))
            };
            let strings = values(elf::DT_STRTAB).next();
            let needed = values(elf::DT_NEEDED).take(MAX_LIBRARIES);
            needs.libraries = needed.filter_map(|at| text_at(strings?.checked_add(at)?)).collect();
        }
        for note in segment.notes(LE, file)?.into_iter().flatten() {
            for property in note?.gnu_properties(LE).into_iter().flatten() {
                let property = property?;
                needs.newer_cpu |= property.pr_type() == elf::GNU_PROPERTY_X86_ISA_1_NEEDED
                    && property.data_u32(LE)? > elf::GNU_PROPERTY_X86_ISA_1_BASELINE;
            }
        }
    }
    Ok(needs)
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    #[test]
    #[ignore = "needs GCC for x86-64 Linux"]
    fn a_program_tells_its_loader_its_libraries_and_its_cpu() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("a.c"), "int main() {}").unwrap();
        let linked_with = |flag: &str| {
            let mut gcc = Command::new("gcc");
            assert!(gcc.args(["a.c", flag]).current_dir(&folder).status().unwrap().success());
            super::needs(&std::fs::read(folder.path().join("a.out")).unwrap()).unwrap()
        };
        let usual = linked_with("-pie");
        assert_eq!(usual.interpreter.as_deref(), Some("/lib64/ld-linux-x86-64.so.2"));
        assert_eq!((usual.libraries, usual.newer_cpu), (vec!["libc.so.6".into()], false));
        assert!(linked_with("-Wl,-z,x86-64-v2").newer_cpu);
        let alone = linked_with("-static");
        assert!(alone.interpreter.is_none() && alone.libraries.is_empty());
    }
}
