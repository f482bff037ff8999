//! Shares functions out among workers, each with memory of its own. Results keep the functions' order, so the number
//! of workers never shows in the output.

use crate::Timings;
use kempe_codegen::Generator;
use kempe_ir::{Error, Function};
use kempe_opt::driving::Workspace;
use kempe_regalloc::Allocator;

pub struct Worker {
    pub workspace: Workspace,
    pub generator: Generator,
    pub allocator: Box<dyn Allocator + Send>,
    pub timings: Timings,
}

/// How many workers `functions` can keep busy, of the `jobs` allowed. 0 allows one for each processor.
#[cfg(feature = "parallel")]
pub fn useful_count(jobs: usize, functions: &[Function]) -> usize {
    /// Handing over fewer instructions than this costs more than compiling them.
    const SMALLEST_SHARE: usize = 500;
    let shares = functions.len().min(functions.iter().map(Function::size).sum::<usize>() / SMALLEST_SHARE);
    match jobs {
        _ if shares <= 1 => 1,
        0 => shares.min(rayon::current_num_threads()),
        jobs => shares.min(jobs),
    }
}

#[cfg(not(feature = "parallel"))]
pub fn useful_count(_: usize, _: &[Function]) -> usize {
    1
}

/// Applies `job` to each function, and returns the results or the earliest function's error.
pub fn map<R: Send>(
    workers: &mut [Worker],
    functions: &mut [Function],
    job: impl Fn(&mut Worker, &mut Function) -> Result<R, Error> + Sync,
) -> Result<Vec<R>, Error> {
    #[cfg(feature = "parallel")]
    if workers.len() > 1 {
        use rayon::prelude::*;
        use std::sync::{Mutex, PoisonError};

        // The largest go first, so that none is left to run alone at the end.
        let mut queue: Vec<_> = functions.iter_mut().enumerate().collect();
        queue.sort_by_cached_key(|(_, function)| function.size());
        let queue = Mutex::new(queue);
        let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).pop();
        let drain = |worker: &mut Worker| -> Vec<_> {
            std::iter::from_fn(next).map(|(index, function)| (index, job(worker, function))).collect()
        };
        let mut results: Vec<_> = workers.par_iter_mut().flat_map_iter(drain).collect();
        results.sort_by_key(|&(index, _)| index);
        return results.into_iter().map(|(_, result)| result).collect();
    }
    functions.iter_mut().map(|function| job(&mut workers[0], function)).collect()
}
