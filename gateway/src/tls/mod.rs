//! The server's certificate and key, which can be read anew while it runs.

mod certificate;
mod key;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use pgwire::tokio::TlsAcceptor;
use pgwire::tokio::tokio_rustls::rustls::ServerConfig;
use pgwire::tokio::tokio_rustls::rustls::crypto::ring;
use pgwire::tokio::tokio_rustls::rustls::pki_types::CertificateDer;
use pgwire::tokio::tokio_rustls::rustls::pki_types::pem::PemObject;
use pgwire::tokio::tokio_rustls::rustls::sign::{CertifiedKey, SingleCertAndKey};

use self::certificate::Certificate;

pub struct Tls {
    certificate: PathBuf,
    key: PathBuf,
    current: Mutex<Arc<Identity>>,
}

/// One reading of the files. A login keeps the one that its handshake used.
pub struct Identity {
    pub acceptor: TlsAcceptor,
    /// The hash that binds a login to the certificate, where its signature algorithm defines one.
    pub binding: Option<Vec<u8>>,
}

impl Tls {
    pub fn load(certificate: &Path, key: &Path) -> Result<Self, String> {
        let current = Mutex::new(Arc::new(Identity::load(certificate, key)?));
        Ok(Self { certificate: certificate.into(), key: key.into(), current })
    }

    pub fn current(&self) -> Arc<Identity> {
        Arc::clone(&self.current.lock())
    }

    pub fn reload(&self) {
        match Identity::load(&self.certificate, &self.key) {
            Ok(identity) => {
                *self.current.lock() = Arc::new(identity);
                tracing::info!("reloaded the TLS certificate");
            }
            Err(error) => tracing::error!(%error, "the TLS certificate was not reloaded, and the old one stays in use"),
        }
    }
}

impl Identity {
    fn load(certificate_path: &Path, key_path: &Path) -> Result<Self, String> {
        let failed = |what: &str, path: &Path, cause: &dyn std::fmt::Display| {
            format!("could not read the TLS {what} \"{}\": {cause}", path.display())
        };
        let bad_certificate = |cause: &dyn std::fmt::Display| failed("certificate", certificate_path, cause);
        let bad_key = |cause: &dyn std::fmt::Display| failed("key", key_path, cause);
        let pem = std::fs::read(certificate_path).map_err(|error| bad_certificate(&error))?;
        let chain: Vec<_> =
            CertificateDer::pem_slice_iter(&pem).collect::<Result<_, _>>().map_err(|error| bad_certificate(&error))?;
        let not_pem =
            "it has no certificate in PEM form; `openssl x509 -inform der -in FILE -out server.crt` converts one";
        let own = chain.first().ok_or_else(|| bad_certificate(&not_pem))?;
        let own = Certificate::parse(own).ok_or_else(|| bad_certificate(&"it is not an X.509 certificate"))?;

        #[expect(
            deprecated,
            reason = "the other provider, aws-lc, needs more than a C compiler to build on some systems"
        )]
        let provider = Arc::new(ring::default_provider());
        let pem = std::fs::read(key_path).map_err(|error| bad_key(&error))?;
        let key = key::parse(&pem, &provider, &own.key_kind()).map_err(|cause| bad_key(&cause))?;
        // rustls would check this too, but its parser refuses a certificate of version 1.
        if key.public_key().is_some_and(|public| !own.is_for(&public)) {
            return Err(bad_key(&format!(
                "it is not the key of the first certificate in \"{}\"; `openssl x509 -noout -pubkey -in CERTIFICATE` \
                 and `openssl pkey -pubout -in KEY` must print the same",
                certificate_path.display()
            )));
        }
        let binding = own.end_point_hash();
        if binding.is_none() {
            tracing::warn!("the certificate's signature algorithm names no hash, so logins have no channel binding");
        }
        let config = ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
        let mut config = (config.map_err(|error| bad_certificate(&error))?.with_no_client_auth())
            .with_cert_resolver(Arc::new(SingleCertAndKey::from(CertifiedKey::new(chain, key))));
        config.alpn_protocols = vec![b"postgresql".to_vec()];
        Ok(Self { acceptor: TlsAcceptor::from(Arc::new(config)), binding })
    }
}
