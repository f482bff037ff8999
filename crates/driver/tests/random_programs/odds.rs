//! Arbitrary odds, on which no result may depend.

use fastrand::Rng;

const FIGURES: [u64; 9] = [0, 0, 1, 1, 3, 1000, u32::MAX as u64, 1 << 62, i64::MAX as u64];

/// Gives odds to none, some or all of a program's branches and switches.
pub fn sprinkle(rng: &mut Rng, program: &str) -> String {
    let (mut text, in_four) = (String::new(), rng.choice([0, 0, 1, 4]).unwrap());
    for line in program.lines() {
        text += line;
        if (line.starts_with("branch ") || line.starts_with("switch ")) && rng.u8(..4) < in_four {
            let figures: Vec<_> = line.matches('@').map(|_| rng.choice(FIGURES).unwrap().to_string()).collect();
            text += &format!(" odds {}", figures.join(", "));
        }
        text.push('\n');
    }
    text
}
