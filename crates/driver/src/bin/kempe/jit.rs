//! `kempe run --jit`: this process becomes the program.

use crate::failure::{Failure, Outcome};
use crate::input::Inputs;
use crate::options::Options;
use kempe::exec::RunError;
use kempe::{Error, Jit};
use std::ffi::OsString;
use std::mem::ManuallyDrop;
use std::path::PathBuf;

pub fn run(
    files: &[PathBuf],
    arguments: &[OsString],
    wants_perf_map: bool,
    options: &Options,
    inputs: &mut Inputs,
) -> Outcome {
    let mut compilation = options.start()?;
    // The program's threads may outlive `main`, and its handlers run when the process exits.
    let mut jit = ManuallyDrop::new(Jit::with(compilation.compiler.clone())?);
    let mut modules = Vec::new();
    for (path, is_foreign) in options.format.classify(files)? {
        if !is_foreign {
            modules.push(compilation.read(path, inputs)?);
        } else if crate::input::is_shared_library(path) {
            let unreadable = |error| Error::new(format!("cannot read `{}`: {error}", path.display()));
            jit.load_library(std::path::absolute(path).map_err(unreadable)?)?;
        } else {
            let message =
                format!("`{}` needs a linker: of such files, the JIT takes only shared libraries", path.display());
            return Err(Failure::Usage(
                Error::new(message).with_help("run with `--target native` in place of `--jit`"),
            ));
        }
    }
    if wants_perf_map {
        jit.write_perf_map()?;
    }
    jit.set_arguments(arguments.iter().map(|argument| argument.as_encoded_bytes()))?;
    let batch = on_own_threads(options.jobs(), || jit.compile(modules))??;
    compilation.emitted += batch.counts;
    compilation.finish_with(jit.compiler().timings(), None, inputs)?;

    kempe::jit::act_as_program();
    // For the faults that are not caught: in the C library, in a constructor, or on another thread.
    let mut support = ManuallyDrop::new(Jit::with(kempe::Compiler::new().opt_level(kempe::OptLevel::O0))?);
    support.add(kempe::flush_on_trap()?)?;
    jit.load(batch)?;
    let status = jit.run_main();
    if let Err(RunError::Trap(_) | RunError::Load(_)) = status {
        jit.cancel_exit_handlers();
        kempe::jit::flush_output();
    }
    Ok((status? as u8).into())
}

/// Runs `job` on a thread for each processor, or on `most` if that is fewer and not 0. They have ended when this returns, since
/// any that stayed would be sent the program's signals.
fn on_own_threads<R: Send>(most: usize, job: impl FnOnce() -> R + Send) -> Result<R, Error> {
    let count = most.min(std::thread::available_parallelism().map_or(1, usize::from));
    let mut threads = Vec::new();
    let pool = rayon::ThreadPoolBuilder::new().num_threads(count).spawn_handler(|worker| {
        threads.push(std::thread::Builder::new().spawn(|| worker.run())?);
        Ok(())
    });
    let result = pool.build().map_err(|error| Error::new(format!("cannot start a thread: {error}")))?.install(job);
    for thread in threads {
        _ = thread.join();
    }
    Ok(result)
}
