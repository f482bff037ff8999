//! What a report holds. `crates/report/tests/browser` tests how it behaves.

use crate::support::*;
use kempe::{OptLevel, Platform, ReportOptions};

#[test]
fn every_fixture_has_a_self_contained_report() {
    for ((program, entry, _), &platform) in crate::fixtures::programs().into_iter().zip(Platform::ALL.iter().cycle()) {
        let (module, options) = (&program.units[0], ReportOptions::new(&program.name));
        let native = checked(OptLevel::O2).target(platform).report(module.clone(), &options);
        let counted = on_pseudo(OptLevel::O1, 3).report(module.clone(), &options.run(entry, u64::MAX));
        for page in [native.unwrap(), counted.unwrap()] {
            assert_contains(&page, &format!("\"title\":\"{}", program.name));
            assert!(["src=", "@import", "href=\"http"].iter().all(|reference| !page.contains(reference)));
        }
    }
}

#[test]
fn a_name_cannot_end_the_script() {
    let module = kir("export function $\"</script><b>\"() {\n@\"<!--\":\nreturn\n}");
    let page = checked(OptLevel::O2).report(module, &ReportOptions::new("<i>")).unwrap();
    assert!(["</script><b>", "<!--", "<title><i>"].iter().all(|markup| !page.contains(markup)));
}

#[test]
fn one_function_can_be_chosen() {
    let report = |name| kempe(&["report", &fixture("ir/parameters.kir"), "-O1", "--function", name, "-o", "-"]);
    let page = report("swap").success();
    assert!(page.contains("$swap") && !page.contains("lost_copy"));
    assert_contains(&report("swop").errors, "did you mean `swap`?");
}
