//! What `encode`, `ctl` and `check` say beside their results.

use crate::harness::{Site, meterhop};

const MONTHLY: &str = "add calendar single-read every=monthly start=1.3.2027 00:00 CET";

#[test]
fn encode_says_what_a_downlink_does_beyond_its_words() {
    for (request, remark) in [
        ("set time now", "stale"),
        ("clear pairing", "defaults"),
        ("fire scan", "calendar"),
        (MONTHLY, "29 March 2027"),
    ] {
        let ran = meterhop(&format!("encode --profile ioke868 --json {request}")).ok();
        assert!(ran.err.contains(remark) && ran.lines().len() == 1, "{ran:?}");
    }
    assert_eq!(meterhop("encode --profile ioke868 add calendar scan every=1d").ok().err, "");
}

#[test]
fn check_and_ctl_warn_of_a_repeat_that_leaves_its_day() {
    let mut site = Site::prepare(
        "[[device]]\nsource = '/dev/null'\n[[device.calendar]]\nevent = 'single-read'\n\
         every = 'monthly'\nstart = '1.3.2027 00:00 CET'",
    );
    let checked = site.command("check").ok();
    assert!(checked.err.contains("29 March 2027"), "{checked:?}");
    site.run();
    site.wait_for_status(|_| true);
    let added = site.command(&format!("ctl {MONTHLY}")).ok();
    assert!(added.err.contains("29 March 2027"), "{added:?}");
    let item = &site.command("ctl get calendar 1").ok().lines()[0]["items"][0];
    assert_eq!(item["start"], "2027-02-28T23:00:00Z");
}
