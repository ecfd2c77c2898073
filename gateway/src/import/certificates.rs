//! A server's certificate, judged as libpq and OpenSSL judge it.
//!
//! rustls follows the rules of the web. They refuse what PostgreSQL's manual teaches: a certificate that is its own
//! root, one of X.509 version 1, and one that has the host only as its common name.

use std::net::IpAddr;

use pgwire::tokio::tokio_rustls::rustls::client::verify_server_cert_signed_by_trust_anchor;
use pgwire::tokio::tokio_rustls::rustls::pki_types::{
    CertificateDer, SignatureVerificationAlgorithm, SubjectPublicKeyInfoDer, UnixTime,
};
use pgwire::tokio::tokio_rustls::rustls::server::ParsedCertificate;
use pgwire::tokio::tokio_rustls::rustls::{CertificateError, Error, RootCertStore};
use x509_cert::der::oid::AssociatedOid;
use x509_cert::der::oid::db::rfc5280::ID_KP_SERVER_AUTH;
use x509_cert::der::{Decode, Encode, EncodeValue};
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{
    BasicConstraints, CertificatePolicies, ExtendedKeyUsage, KeyUsage, NameConstraints, SubjectAltName,
};
use x509_cert::spki::AlgorithmIdentifierOwned;
use x509_cert::{TbsCertificate, Version};

/// Certificates in a chain, the server's and the root included.
const LONGEST_CHAIN: usize = 10;

type Algorithm = &'static dyn SignatureVerificationAlgorithm;

pub(super) struct Certificate {
    der: CertificateDer<'static>,
    parsed: x509_cert::Certificate,
}

fn malformed<T>(_: T) -> Error {
    CertificateError::BadEncoding.into()
}

fn is_named(algorithm: &AlgorithmIdentifierOwned, encoded: &[u8]) -> bool {
    let mut own = Vec::new();
    algorithm.encode_value(&mut own).is_ok() && own == encoded
}

/// A `*` stands for the whole first label of a host, and for no more.
fn matches_host(pattern: &str, host: &str) -> bool {
    let same_domain = |(label, domain): (&str, &str)| {
        !label.is_empty()
            && pattern.strip_prefix("*.").is_some_and(|own| !own.is_empty() && own.eq_ignore_ascii_case(domain))
    };
    pattern.eq_ignore_ascii_case(host) || host.split_once('.').is_some_and(same_domain)
}

impl Certificate {
    pub fn parse(der: &CertificateDer) -> Result<Self, Error> {
        Ok(Self { parsed: x509_cert::Certificate::from_der(der).map_err(malformed)?, der: der.clone().into_owned() })
    }

    fn fields(&self) -> &TbsCertificate {
        self.parsed.tbs_certificate()
    }

    fn extension<'a, T: Decode<'a> + AssociatedOid>(&'a self) -> Result<Option<T>, Error> {
        Ok(self.fields().get_extension::<T>().map_err(malformed)?.map(|(_, extension)| extension))
    }

    pub fn public_key(&self) -> Result<SubjectPublicKeyInfoDer<'static>, Error> {
        Ok(self.fields().subject_public_key_info().to_der().map_err(malformed)?.into())
    }

    pub fn has_signed(&self, message: &[u8], signature: &[u8], algorithms: impl Iterator<Item = Algorithm>) -> bool {
        let key = self.fields().subject_public_key_info();
        let mut fitting = algorithms.filter(|algorithm| is_named(&key.algorithm, &algorithm.public_key_alg_id()));
        fitting
            .any(|algorithm| algorithm.verify_signature(key.subject_public_key.raw_bytes(), message, signature).is_ok())
    }

    fn has_issued(&self, other: &Self, algorithms: &[Algorithm]) -> bool {
        let is_used =
            |algorithm: &Algorithm| is_named(other.parsed.signature_algorithm(), &algorithm.signature_alg_id());
        self.fields().subject() == other.fields().issuer()
            && other.fields().to_der().is_ok_and(|signed| {
                self.has_signed(
                    &signed,
                    other.parsed.signature().raw_bytes(),
                    algorithms.iter().copied().filter(is_used),
                )
            })
    }

    /// The common name counts only if no alternative name is of the host's kind, a name or an address.
    fn is_for(&self, host: &str, may_use_common_name: bool) -> bool {
        let Ok(names) = self.extension::<SubjectAltName>() else { return false };
        let (names, address) = (names.map(|names| names.0).unwrap_or_default(), host.parse::<IpAddr>().ok());
        let is_host = |name: &GeneralName| match (name, address) {
            (GeneralName::DnsName(name), _) => matches_host(name.as_str(), host),
            (GeneralName::IpAddress(own), Some(IpAddr::V4(address))) => own.as_bytes() == address.octets(),
            (GeneralName::IpAddress(own), Some(IpAddr::V6(address))) => own.as_bytes() == address.octets(),
            _ => false,
        };
        let is_of_its_kind = |name: &GeneralName| {
            matches!((name, address), (GeneralName::DnsName(_), None) | (GeneralName::IpAddress(_), Some(_)))
        };
        let common_name = self.fields().subject().common_name().ok().flatten().filter(|_| may_use_common_name);
        names.iter().any(is_host)
            || !names.iter().any(is_of_its_kind) && common_name.is_some_and(|name| matches_host(&name.value(), host))
    }

    /// Whether it is fit for its place in a server's chain. The server's own is 0.
    fn check(&self, place: usize, is_root: bool, now: UnixTime) -> Result<(), Error> {
        let validity = self.fields().validity();
        let known = [
            BasicConstraints::OID,
            CertificatePolicies::OID,
            ExtendedKeyUsage::OID,
            KeyUsage::OID,
            NameConstraints::OID,
            SubjectAltName::OID,
        ];
        let usage = self.extension::<KeyUsage>()?;
        let may_issue = match self.extension::<BasicConstraints>()? {
            Some(basic) => basic.ca && basic.path_len_constraint.is_none_or(|most| place <= usize::from(most) + 1),
            // Version 1 has no way to say so.
            None => is_root && (self.fields().version() == Version::V1 || usage.is_some()),
        };
        let is_meant_for_it = match place {
            0 => usage.is_none_or(|key| key.digital_signature() || key.key_encipherment() || key.key_agreement()),
            _ => may_issue && usage.is_none_or(|key| key.key_cert_sign()),
        };
        let is_for_servers =
            self.extension::<ExtendedKeyUsage>()?.is_none_or(|uses| uses.0.contains(&ID_KP_SERVER_AUTH));
        let fault = if now.as_secs() < validity.not_before.to_unix_duration().as_secs() {
            CertificateError::NotValidYet
        } else if now.as_secs() > validity.not_after.to_unix_duration().as_secs() {
            CertificateError::Expired
        } else if self
            .fields()
            .extensions()
            .into_iter()
            .flatten()
            .any(|own| own.critical && !known.contains(&own.extn_id))
        {
            CertificateError::UnhandledCriticalExtension
        } else if !is_meant_for_it || !is_for_servers {
            CertificateError::InvalidPurpose
        } else {
            return Ok(());
        };
        Err(fault.into())
    }
}

/// What a chain can be made of.
pub(super) struct Chain<'a> {
    /// It must end in one of these that is self-signed. The others serve as links.
    pub roots: &'a [Certificate],
    /// The links that the server has sent.
    pub sent: &'a [Certificate],
    pub now: UnixTime,
    pub algorithms: &'static [Algorithm],
}

impl Chain<'_> {
    /// With `host`, the certificate must also be for it.
    pub fn verify(&self, server: &Certificate, host: Option<&str>) -> Result<(), Error> {
        let (mut last, mut issuers) = (server, Vec::new());
        self.check(server, 0)?;
        while !self.is_root(last) {
            let place = issuers.len() + 1;
            let is_issuer = |next: &&Certificate| next.der != last.der && next.has_issued(last, self.algorithms);
            // A root that has been renewed may stand beside its expired self.
            let next = self
                .roots
                .iter()
                .chain(self.sent)
                .filter(is_issuer)
                .min_by_key(|next| self.check(next, place).is_err());
            last = next.filter(|_| place < LONGEST_CHAIN).ok_or(CertificateError::UnknownIssuer)?;
            self.check(last, place)?;
            issuers.push(last);
        }
        let constrains_names = |issuer: &&Certificate| !matches!(issuer.extension::<NameConstraints>(), Ok(None));
        let is_constrained = issuers.iter().any(constrains_names);
        if host.is_some_and(|host| !server.is_for(host, !is_constrained)) {
            return Err(CertificateError::NotValidForName.into());
        }
        if is_constrained { self.check_names(server, &issuers) } else { Ok(()) }
    }

    fn is_root(&self, certificate: &Certificate) -> bool {
        let fields = certificate.fields();
        fields.subject() == fields.issuer() && self.roots.iter().any(|root| root.der == certificate.der)
    }

    fn check(&self, certificate: &Certificate, place: usize) -> Result<(), Error> {
        certificate.check(place, self.is_root(certificate), self.now)
    }

    /// Limits on the names that an issuer may sign for are left to rustls, which reads only alternative names.
    fn check_names(&self, server: &Certificate, issuers: &[&Certificate]) -> Result<(), Error> {
        let mut links: Vec<_> = issuers.iter().map(|issuer| issuer.der.clone()).collect();
        let mut root = RootCertStore::empty();
        root.add_parsable_certificates(links.pop());
        let server = ParsedCertificate::try_from(&server.der)?;
        verify_server_cert_signed_by_trust_anchor(&server, &root, &links, self.now, self.algorithms)
    }
}
