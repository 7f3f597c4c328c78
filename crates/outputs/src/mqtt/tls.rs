//! TLS toward the broker.

use std::io;
use std::sync::Arc;

use meterhop_config::FetchSecret;
use rumqttc::tokio_rustls::TlsConnector;
use rumqttc::tokio_rustls::client::TlsStream;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use tokio::net::TcpStream;

#[derive(Clone)]
pub(super) struct Tls {
    config: Arc<ClientConfig>,
    /// Of the authorities, to notice at a reload that their file has changed.
    digest: u64,
}

impl PartialEq for Tls {
    fn eq(&self, other: &Tls) -> bool {
        self.digest == other.digest
    }
}

impl Tls {
    pub(super) fn trusting(ca_file: Option<&str>, fetch: FetchSecret<'_>) -> Result<Tls, String> {
        let meterhop_tcp::Tls { config, digest } = meterhop_tcp::Tls::trusting(ca_file, fetch)?;
        Ok(Tls { config: Arc::new(config), digest })
    }

    /// `broker` is `host:port`.
    pub(super) async fn secure(
        &self,
        broker: &str,
        stream: TcpStream,
    ) -> io::Result<TlsStream<TcpStream>> {
        let host = broker.rsplit_once(':').map_or(broker, |(host, _)| host);
        let name = ServerName::try_from(host.trim_matches(['[', ']']).to_owned());
        let connector = TlsConnector::from(Arc::clone(&self.config));
        connector.connect(name.map_err(io::Error::other)?, stream).await
    }
}
