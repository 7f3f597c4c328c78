//! What `encode`, `ctl` and `check` say beside their results.

use crate::harness::meterhop;

#[test]
fn encode_says_what_a_downlink_does_beyond_its_words() {
    for (request, remark) in [
        ("set time now", "stale"),
        ("clear pairing", "defaults"),
        ("fire scan", "calendar"),
    ] {
        let ran = meterhop(&format!("encode --profile ioke868 --json {request}")).ok();
        assert!(ran.err.contains(remark) && ran.lines().len() == 1, "{ran:?}");
    }
    assert_eq!(meterhop("encode --profile ioke868 add calendar scan every=1d").ok().err, "");
}
