//! `[mqtt]` with TLS.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use meterhop_config::{Document, Problem, SecretSource};
use meterhop_outputs::{Board, MqttConfig, serve_mqtt};
use rcgen::{CertificateParams, KeyPair};
use rumqttc::tokio_rustls::TlsAcceptor;
use rustls::ServerConfig;
use rustls::pki_types::PrivatePkcs8KeyDer;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio::time::{sleep, timeout};

/// `path` is the one file that there is.
fn read(keys: &str, path: &str, content: &str) -> Result<MqttConfig, Problem> {
    let fetch = |(SecretSource::File(name) | SecretSource::Credential(name)): SecretSource<'_>| {
        (name == path).then(|| content.to_owned()).ok_or_else(|| "cannot be read".to_owned())
    };
    MqttConfig::read(&Document::parse("test", keys)?.root(), "", &fetch)
}

#[test]
fn authorities_are_found_where_any_system_keeps_them_and_as_they_are_pasted() {
    let pem = rcgen::generate_simple_self_signed([]).unwrap().cert.pem();
    let keys = "broker = 'mqtts://broker.example'";
    let named = format!("{keys}\nca_file = 'ca'");
    let expected = read(&named, "ca", &pem).unwrap();
    for path in [
        "/etc/ssl/certs/ca-certificates.crt",
        "/etc/pki/tls/certs/ca-bundle.crt",
        "/etc/ssl/ca-bundle.pem",
    ] {
        assert_eq!(read(keys, path, &pem).err().map(|problem| problem.to_string()), None, "{path}");
    }
    assert!(read(&named, "ca", &pem.replace('\n', "\r\n    ")).unwrap() == expected);
    let problem = read(keys, "ca", &pem).err().unwrap().to_string();
    assert!(problem.contains("install ca-certificates"), "{problem}");
}

/// Admits every client and then only listens. Gives its certificate, which has `left` to live.
fn serve_broker(listener: TcpListener, left: Duration) -> String {
    const CONNACK: [u8; 4] = [0x20, 2, 0, 0];
    let mut parameters = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    parameters.not_after = (SystemTime::now() + left).into();
    let key = KeyPair::generate().unwrap();
    let certificate = parameters.self_signed(&key).unwrap();
    #[allow(deprecated, reason = "ring is what meterhop itself links")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let builder =
        ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let (chain, key) =
        (vec![certificate.der().clone()], PrivatePkcs8KeyDer::from(key.serialize_der()));
    let config = builder.unwrap().with_no_client_auth().with_single_cert(chain, key.into());
    let acceptor = TlsAcceptor::from(Arc::new(config.unwrap()));
    tokio::spawn(async move {
        loop {
            let mut client = acceptor.accept(listener.accept().await.unwrap().0).await.unwrap();
            client.write_all(&CONNACK).await.unwrap();
            let _ = client.read_to_end(&mut Vec::new()).await;
        }
    });
    certificate.pem()
}

#[tokio::test]
async fn the_brokers_certificate_is_looked_at_again_when_its_last_month_begins() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let keys = format!("broker = 'mqtts://{}'\nca_file = 'ca'", listener.local_addr().unwrap());
    let pem = serve_broker(listener, Duration::from_secs(30 * 86400 + 2));
    let (config, folder) = (read(&keys, "ca", &pem).unwrap(), tempfile::tempdir().unwrap());
    let board = Board::new(folder.path());
    tokio::spawn(serve_mqtt(config.clone(), board.clone()));
    let warned = async {
        loop {
            let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs().cast_signed();
            let mut warnings = config.expiry_warnings(now).into_iter();
            match warnings.find(|warning| warning.trouble.cause.contains("server's")) {
                Some(warning) => return warning,
                None => sleep(Duration::from_millis(100)).await,
            }
            // Any change wakes the connection before its next ping.
            board.add_receiver("stick", "");
        }
    };
    let warning = timeout(Duration::from_secs(50), warned).await.unwrap();
    assert!(warning.is_problem && warning.trouble.cause.contains("[mqtt] expires on"));
}
