//! The main job with nothing prepared: makes a sample, prints the plan and converts it.

mod sample;

use std::error::Error;
use std::path::Path;

use haos_clover::Job;

fn main() -> Result<(), Box<dyn Error>> {
    let folder = Path::new("target/demo");
    std::fs::create_dir_all(folder)?;
    let (source, target) = (folder.join("sample.img"), folder.join("bios.img"));
    sample::write_image(&source)?;
    println!("Made {}, a small disk with HAOS's layout and no HAOS in it.\n", source.display());

    let mut job = Job::convert(&source, &target);
    let setting = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
    job.clover = setting("HAOS_CLOVER_RELEASE").map(Into::into);
    job.cache_dir = setting("HAOS_CLOVER_CACHE").map(Into::into);
    job.mirror = setting("HAOS_CLOVER_MIRROR");
    job.offline = setting("HAOS_CLOVER_OFFLINE").is_some_and(|value| value != "0");

    let loader = match convert(&job) {
        Ok(()) => "the real Clover",
        Err(error) => {
            println!("The real Clover cannot be had: {error}.\nUsing the test loader instead.\n");
            let release = folder.join("test-loader");
            sample::write_test_loader(&release)?;
            job.clover = Some(release);
            convert(&job)?;
            "the TEST LOADER, not Clover"
        }
    };
    println!("\nThe demo wrote {} with {loader}.", target.display());
    Ok(())
}

fn convert(job: &Job) -> haos_clover::Result<()> {
    let outcome = job.run(&(), |plan| {
        println!("{plan}");
        true
    })?;
    print!("{}", outcome.report());
    Ok(())
}
