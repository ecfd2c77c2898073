//! The importer's side of TLS, with libpq's meaning of `sslmode` and `sslrootcert`.
//!
//! In every mode that encrypts, the server's certificate is checked if there is a file of root certificates.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use pgwire::tokio::tokio_rustls::rustls::client::danger::{
    HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier,
};
use pgwire::tokio::tokio_rustls::rustls::crypto::{self, WebPkiSupportedAlgorithms};
use pgwire::tokio::tokio_rustls::rustls::pki_types::pem::PemObject;
use pgwire::tokio::tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use pgwire::tokio::tokio_rustls::rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
};
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;

use super::Result;
use super::certificates::{Certificate, Chain};

#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
enum Mode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

/// Whose signature makes a server's certificate good.
enum Trust {
    Anyone,
    File(PathBuf),
    /// Anyone can get a certificate from these, so the name is always checked.
    System,
}

pub(super) struct Tls {
    mode: Mode,
    trust: Trust,
}

impl Tls {
    pub fn new(mode: Option<&str>, roots: Option<&str>) -> Result<Self> {
        let roots = roots.filter(|path| !path.is_empty());
        let mode = match mode {
            None if roots == Some("system") => Mode::VerifyFull,
            Some("disable") => Mode::Disable,
            Some("allow") => Mode::Allow,
            Some("prefer") | None => Mode::Prefer,
            Some("require") => Mode::Require,
            Some("verify-ca") => Mode::VerifyCa,
            Some("verify-full") => Mode::VerifyFull,
            Some(other) => return Err(format!("\"{other}\" is not an sslmode").into()),
        };
        let usual = || Some(std::env::home_dir()?.join(".postgresql/root.crt"));
        let trust = match (roots, roots.map(PathBuf::from).or_else(usual).filter(|path| path.exists())) {
            (Some("system"), _) if mode < Mode::VerifyCa => {
                return Err("sslrootcert=system needs sslmode=verify-full".into());
            }
            (Some("system"), _) => Trust::System,
            (_, Some(path)) => Trust::File(path),
            _ if mode < Mode::VerifyCa => Trust::Anyone,
            (Some(path), None) => return Err(format!("the root certificate file \"{path}\" does not exist").into()),
            (None, None) => Trust::System,
        };
        Ok(Self { mode, trust })
    }

    /// How to connect, and how to try again if the server or its certificate will not have that.
    pub fn attempts(&self) -> (SslMode, Option<SslMode>) {
        match self.mode {
            Mode::Disable => (SslMode::Disable, None),
            Mode::Allow => (SslMode::Disable, Some(SslMode::Require)),
            Mode::Prefer => (SslMode::Prefer, Some(SslMode::Disable)),
            _ => (SslMode::Require, None),
        }
    }

    pub fn connector(&self) -> Result<MakeRustlsConnect> {
        #[expect(deprecated, reason = "the server uses this provider too")]
        let provider = Arc::new(crypto::ring::default_provider());
        let algorithms = provider.signature_verification_algorithms;
        let builder = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
        let roots = match &self.trust {
            Trust::Anyone => None,
            Trust::File(path) => Some(path.clone()),
            Trust::System => {
                let mut trusted = RootCertStore::empty();
                trusted.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
                return Ok(MakeRustlsConnect::new(builder.with_root_certificates(trusted).with_no_client_auth()));
            }
        };
        let verifier = Verifier { roots, checks_name: self.mode == Mode::VerifyFull, algorithms };
        Ok(MakeRustlsConnect::new(
            builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier)).with_no_client_auth(),
        ))
    }
}

/// Without roots it takes any certificate. The login is still bound to it.
#[derive(Debug)]
struct Verifier {
    roots: Option<PathBuf>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

type Verified<T> = std::result::Result<T, Error>;

fn read_roots(path: &Path) -> Verified<Vec<Certificate>> {
    let unreadable = |cause: String| {
        Error::General(format!("could not read the root certificate file \"{}\": {cause}", path.display()))
    };
    let all: Vec<_> = CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect)
        .map_err(|error| unreadable(error.to_string()))?;
    let roots: Vec<_> = all.iter().filter_map(|root| Certificate::parse(root).ok()).collect();
    if roots.is_empty() { Err(unreadable("it has no certificate".to_owned())) } else { Ok(roots) }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        server: &CertificateDer,
        intermediates: &[CertificateDer],
        host: &ServerName,
        _: &[u8],
        now: UnixTime,
    ) -> Verified<ServerCertVerified> {
        if let Some(path) = &self.roots {
            let (server, roots) = (Certificate::parse(server)?, read_roots(path)?);
            let sent: Vec<_> = intermediates.iter().filter_map(|sent| Certificate::parse(sent).ok()).collect();
            let chain = Chain { roots: &roots, sent: &sent, now, algorithms: self.algorithms.all };
            chain.verify(&server, self.checks_name.then(|| host.to_str()).as_deref())?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Verified<HandshakeSignatureValid> {
        let of_scheme = self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        let algorithms = of_scheme.flat_map(|(_, algorithms)| algorithms.iter().copied());
        match Certificate::parse(certificate)?.has_signed(message, signed.signature(), algorithms) {
            true => Ok(HandshakeSignatureValid::assertion()),
            false => Err(CertificateError::BadSignature.into()),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Verified<HandshakeSignatureValid> {
        let key = Certificate::parse(certificate)?.public_key()?;
        crypto::verify_tls13_signature_with_raw_key(message, &key, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
