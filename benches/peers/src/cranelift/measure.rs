//! Times programs, in rounds in which the contenders take turns, and checks every run.
//!
//! With its own arguments a program must print what is recorded. With larger ones, all contenders must print the same.
//! Their exit statuses must always agree.

use crate::Failure;
use crate::child::{self, Sample};
use crate::contenders::Contender;
use crate::programs::{Case, Suite};
use std::time::Duration;

/// A shorter run says more about page faults than about the code.
const SHORTEST_TIMED_RUN: Duration = Duration::from_millis(10);

/// A median for each contender.
#[derive(Clone, Copy)]
pub struct Times([Duration; Contender::ALL.len()]);

impl Times {
    pub fn seconds(&self, contender: Contender) -> f64 {
        self.0[contender as usize].as_secs_f64()
    }
}

pub struct Row<'a> {
    pub case: &'a Case,
    pub compile: Times,
    /// The same, without Cranelift's translation.
    pub compile_alone: Times,
    /// If it runs long enough to time.
    pub run: Option<Times>,
}

pub fn median(mut times: Vec<Duration>) -> Duration {
    times.sort();
    (times[(times.len() - 1) / 2] + times[times.len() / 2]) / 2
}

/// One sample for each contender, in their order. The one at `first` goes first.
fn round(case: &Case, arguments: &[String], verify: bool, first: usize) -> Result<Vec<Sample>, Failure> {
    let turns = Contender::ALL.into_iter().cycle().skip(first).take(Contender::ALL.len());
    let mut samples: Vec<_> =
        turns.map(|turn| child::sample(case, turn, arguments, verify)).collect::<Result<_, _>>()?;
    samples.rotate_right(first % Contender::ALL.len());
    Ok(samples)
}

fn compare(case: &Case, samples: &[Sample], expected: &[u8]) -> Result<(), Failure> {
    for (sample, contender) in samples.iter().zip(Contender::ALL) {
        let culprit = format!("{} with {}", case.name, contender.label());
        if sample.output != expected {
            let same = sample.output.iter().zip(expected).take_while(|(got, wanted)| got == wanted);
            let line = 1 + same.filter(|&(&byte, _)| byte == b'\n').count();
            return Err(format!("{culprit} printed the wrong output, from line {line} on").into());
        }
        if sample.status != samples[0].status {
            return Err(
                format!("{culprit} exited with {}, and another with {}", sample.status, samples[0].status).into()
            );
        }
    }
    Ok(())
}

/// Runs `case` with its own arguments and every contender.
pub fn check(case: &Case, verify: bool) -> Result<(), Failure> {
    compare(case, &round(case, &case.arguments, verify, 0)?, &case.expected)
}

fn row(case: &Case, count: u16) -> Result<Row<'_>, Failure> {
    if case.timed_arguments.is_some() {
        check(case, false)?;
    }
    let arguments = case.timed_arguments.as_ref().unwrap_or(&case.arguments);
    let rounds: Vec<_> =
        (0..count).map(|number| round(case, arguments, false, number.into())).collect::<Result<_, _>>()?;
    let expected = if case.timed_arguments.is_some() { &rounds[0][0].output } else { &case.expected };
    for samples in &rounds {
        compare(case, samples, expected)?;
    }
    let medians = |time: fn(&Sample) -> Duration| {
        Times(std::array::from_fn(|at| median(rounds.iter().map(|samples| time(&samples[at])).collect())))
    };
    let run = medians(|sample| sample.run.unwrap_or_default());
    Ok(Row {
        case,
        compile: medians(|sample| sample.compile),
        compile_alone: medians(|sample| sample.compile_alone),
        run: (run.0[Contender::Speed as usize] >= SHORTEST_TIMED_RUN).then_some(run),
    })
}

pub fn suite(suite: &Suite, rounds: u16) -> Result<Vec<Row<'_>>, Failure> {
    suite.cases.iter().map(|case| row(case, rounds)).collect()
}
