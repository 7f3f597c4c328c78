//! Certificates near their end, as the owner sees them.

use std::process::Command;

use crate::harness::{Ran, Site, free_port, http_get, wait_for};

/// `NAME.pem` and `NAME.key`. Without extensions it is X.509 v1, as those of many guides are.
fn issue(site: &Site, name: &str, days: u32) {
    let script = format!(
        "openssl req -new -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} \
         -keyout {name}.key | openssl x509 -req -signkey {name}.key -days {days} -out {name}.pem"
    );
    Ran::of(Command::new("sh").args(["-ec", &script]).current_dir(site.path("")), b"").ok();
}

/// With `ca.pem` for both sections and `gateway.pem`, and with nobody behind the addresses.
fn site(more: &str) -> Site {
    let port = free_port();
    Site::prepare(&format!(
        "[network]\nserver = 'wss://localhost:{port}'\nca_file = 'ca.pem'\n\
         cert_file = 'gateway.pem'\nkey_file = 'gateway.key'\n\
         [mqtt]\nbroker = 'mqtts://localhost:{port}'\nca_file = 'ca.pem'\n\
         {more}\n[[device]]\nsource = '/dev/null'\nOTAA"
    ))
}

fn expiring(status: &serde_json::Value, list: &str) -> Vec<String> {
    let all = status[list].as_array().unwrap().iter();
    let expiring = all.filter(|trouble| trouble["code"] == "certificate-expiry");
    expiring.map(|trouble| trouble["cause"].as_str().unwrap().to_owned()).collect()
}

#[test]
#[ignore = "needs openssl"]
fn an_expiring_certificate_is_a_hint_and_then_a_problem_until_it_is_renewed() {
    let http = free_port();
    let mut site = site(&format!("[http]\nlisten = {http}"));
    issue(&site, "ca", 60);
    issue(&site, "gateway", 0);
    site.run();
    let status = site.wait_for_status(|_| true);
    let [problem] = &expiring(&status, "troubles")[..] else { panic!("{status}") };
    assert!(problem.starts_with("the client certificate of [network] expired on 20"), "{problem}");
    let hints = expiring(&status, "hints");
    assert_eq!(hints.len(), 2, "{status}");
    for (hint, section) in hints.iter().zip(["[network]", "[mqtt]"]) {
        assert!(hint.contains(&format!("`ca_file` of {section} expires on 20")), "{hint}");
    }
    assert!(wait_for(|| http_get(http, "/health")).contains(problem));
    let checked = site.command("check").ok().err;
    for shown in [checked, site.command("status").out, http_get(http, "/").unwrap(), site.log()] {
        assert!(hints.iter().chain([problem]).all(|cause| shown.contains(cause)), "{shown}");
    }
    assert_eq!(site.log().matches(problem).count(), 1);

    issue(&site, "ca", 3650);
    issue(&site, "gateway", 365);
    site.command("ctl reload").ok();
    let status = site.wait_for_status(|_| true);
    assert!(!status.to_string().contains("certificate-expiry"), "{status}");
    assert!(!site.command("check").ok().err.contains("expire"));
}
