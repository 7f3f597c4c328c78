//! `[mqtt]`.

use std::sync::Arc;
use std::time::Duration;

use meterhop_config::{FetchSecret, Problem, SecretSource, Section, parse_host_and_port};
use meterhop_obis::Obis;
use rumqttc::{LastWill, MqttOptions, QoS, TlsConfiguration, Transport};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::topics::segment;

const SYSTEM_AUTHORITIES: &str = "/etc/ssl/certs/ca-certificates.crt";

pub struct MqttConfig {
    pub(super) options: MqttOptions,
    pub(super) prefix: String,
    /// `None` turns Home Assistant discovery off.
    pub(super) discovery_prefix: Option<String>,
    pub(super) throttle: Duration,
    /// Empty for all.
    pub(super) values: Vec<Obis>,
}

fn parse_prefix(text: &str) -> Result<String, &'static str> {
    let prefix = text.trim().trim_matches('/');
    let is_valid = !prefix.is_empty()
        && !prefix.starts_with('$')
        && !prefix.contains(|c: char| "+#".contains(c) || c.is_control());
    is_valid.then(|| prefix.to_owned()).ok_or("use a topic without +, # or a leading $")
}

fn tls(pem: &str) -> Result<Transport, String> {
    let mut roots = rustls::RootCertStore::empty();
    if roots.add_parsable_certificates(CertificateDer::pem_slice_iter(pem.as_bytes()).flatten()).0
        == 0
    {
        return Err("holds no certificate; name a PEM file with the broker's authority".to_owned());
    }
    #[allow(
        deprecated,
        reason = "ring has no post-quantum key exchange, but it is small and builds for ARMv6"
    )]
    let provider = rustls::crypto::ring::default_provider();
    let builder = rustls::ClientConfig::builder_with_provider(Arc::new(provider));
    let builder =
        builder.with_safe_default_protocol_versions().map_err(|error| error.to_string())?;
    Ok(Transport::Tls(TlsConfiguration::Rustls(Arc::new(
        builder.with_root_certificates(roots).with_no_client_auth(),
    ))))
}

impl MqttConfig {
    /// `first_device` makes the default client id differ between daemons.
    pub fn read(
        section: &Section<'_>,
        first_device: &str,
        fetch: FetchSecret<'_>,
    ) -> Result<MqttConfig, Problem> {
        let uses_tls = section.flag("tls")?.unwrap_or(section.has("ca_file"));
        let port = if uses_tls { 8883 } else { 1883 };
        let broker = section.parse("broker", |text| parse_host_and_port(text, port))?;
        let (host, port) = broker
            .as_deref()
            .and_then(|b| b.rsplit_once(':'))
            .map_or(("127.0.0.1", port), |(host, p)| (host, p.parse().unwrap_or(port)));
        let client_id = section
            .text("client_id")?
            .unwrap_or_else(|| format!("meterhop-{}", segment(first_device)));
        let prefix =
            section.parse("topic_prefix", parse_prefix)?.unwrap_or_else(|| "meterhop".to_owned());

        let mut options = MqttOptions::new(client_id, host, port);
        options.set_keep_alive(Duration::from_secs(60));
        options.set_last_will(LastWill::new(
            format!("{prefix}/status"),
            "offline",
            QoS::AtLeastOnce,
            true,
        ));
        let names = ["password", "password_file", "password_credential"];
        let password =
            section.secret(names, fetch, |text| Ok(text.trim_end_matches('\n').to_owned()))?;
        match (section.text("username")?, password) {
            (Some(username), password) => {
                options.set_credentials(username, password.unwrap_or_default());
            }
            (None, Some(_)) => {
                return Err(
                    section.missing("username", "username = \"...\" to go with the password")
                );
            }
            (None, None) => {}
        }
        let authorities = section.text("ca_file")?;
        if uses_tls {
            let pem =
                fetch(SecretSource::File(authorities.as_deref().unwrap_or(SYSTEM_AUTHORITIES)));
            options.set_transport(
                pem.and_then(|pem| tls(&pem)).map_err(|error| section.problem("ca_file", error))?,
            );
        }

        let discovery_prefix = section
            .parse("discovery_prefix", parse_prefix)?
            .unwrap_or_else(|| "homeassistant".to_owned());
        let config = MqttConfig {
            options,
            prefix,
            discovery_prefix: section
                .flag("discovery")?
                .unwrap_or(true)
                .then_some(discovery_prefix),
            throttle: section
                .duration("throttle", Duration::ZERO..=Duration::from_secs(86400))?
                .unwrap_or(Duration::from_secs(5)),
            values: section
                .parse("values", |text| text.split(',').map(str::parse).collect())?
                .unwrap_or_default(),
        };
        section.finish().map(|()| config)
    }
}
