//! TLS: whom the environment says to trust, and what is wrong with a certificate, in words.

use std::path::PathBuf;
use std::sync::{Arc, Once};
use std::{env, fs, io};

use anyhow::{Context, Result, ensure};
use encoding_rs::UTF_8;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime, pem::PemObject};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{AlertDescription as Alert, CertificateError as Fault, ClientConfig, Error};
use rustls::{DigitallySignedStruct as Signed, RootCertStore, SignatureScheme};
use rustls_native_certs::{load_certs_from_paths, load_native_certs};
use rustls_platform_verifier::Verifier as System;

type Verdict = Result<HandshakeSignatureValid, Error>;

/// How to talk to a server, or to a proxy.
#[derive(Clone, Debug)]
pub struct Tls {
    pub config: Arc<ClientConfig>,
    /// How the names of its variables start: `GIT_SSL`, or `GIT_PROXY_SSL`.
    prefix: &'static str,
}

impl Tls {
    pub fn new(prefix: &'static str) -> Result<Self> {
        let [trusted, directory, identity, key] =
            ["CAINFO", "CAPATH", "CERT", "KEY"].map(|it| format!("{prefix}_{it}"));
        let crypto = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let is_off = |it: &str| ["", "0", "false", "no", "off"].contains(&&*it.to_lowercase());
        let is_blind = env::var("GIT_SSL_NO_VERIFY").is_ok_and(|it| !is_off(&it));
        let is_blind = is_blind && prefix == "GIT_SSL";
        let file = if is_blind { None } else { read_pem(&trusted, "certificate")? };
        let mut named = load_certs_from_paths(None, path_in(&directory).as_deref()).certs;
        named.retain(|it| webpki::anchor_from_trusted_cert(it).is_ok());
        named.extend(file.iter().flatten().cloned());
        // The file replaces the system's authorities; the directory adds to either.
        let authorities: Option<Arc<dyn ServerCertVerifier>> = if is_blind {
            static WARNING: Once = Once::new();
            let text = "GIT_SSL_NO_VERIFY is set: anyone on the way can pose as the server";
            WARNING.call_once(|| crate::output::warn(text));
            None
        } else if file.is_some() {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(named.iter().cloned());
            let builder = WebPkiServerVerifier::builder_with_provider(roots.into(), crypto.clone());
            Some(builder.build().context(trusted)?)
        } else {
            let system = System::new_with_extra_roots(named.clone(), crypto.clone());
            Some(Arc::new(system.context("the system has no certificate authorities")?))
        };
        let schemes = crypto.signature_verification_algorithms.supported_schemes();
        let trust = Trust { authorities, named, has_system: file.is_none(), schemes };
        let builder = ClientConfig::builder_with_provider(crypto.clone());
        let builder = builder.with_safe_default_protocol_versions()?;
        let builder = builder.dangerous().with_custom_certificate_verifier(Arc::new(trust));
        let Some(chain) = read_pem(&identity, "certificate")? else {
            return Ok(Self { config: builder.with_no_client_auth().into(), prefix });
        };
        let holder = if path_in(&key).is_some() { key } else { identity };
        let keys = read_pem(&holder, "unencrypted private key")?.into_iter().flatten();
        let key = keys.flat_map(|key| crypto.key_provider.load_private_key(key)).next();
        let key = key.context("this algorithm or size of key is not supported").context(holder)?;
        // The certificate is for the server to judge: `with_client_auth_cert` refuses version 1.
        let identity = SingleCertAndKey::from(CertifiedKey::new(chain, key));
        Ok(Self { config: builder.with_client_cert_resolver(Arc::new(identity)).into(), prefix })
    }

    /// An error of TLS in words. Any other stays as it is.
    pub fn reword(&self, error: io::Error) -> io::Error {
        let prefix = self.prefix;
        io::Error::other(match error.get_ref().and_then(|inner| inner.downcast_ref()) {
            None => return error,
            Some(Error::InvalidCertificate(fault)) if is_untrusted(fault) => {
                format!(
                    "its certificate is from no trusted authority; {prefix}_CAINFO can name one"
                )
            }
            Some(Error::InvalidCertificate(fault)) => {
                format!("its certificate {}", describe(fault))
            }
            Some(Error::AlertReceived(Alert::CertificateRequired)) => {
                format!("it wants a client certificate; {prefix}_CERT and {prefix}_KEY name one")
            }
            Some(Error::AlertReceived(Alert::HandshakeFailure)) => {
                "it wants a client certificate, or a TLS algorithm that is not supported".into()
            }
            Some(Error::InvalidMessage(_)) => "it does not speak TLS".into(),
            Some(cause) => format!("TLS: {cause}"),
        })
    }
}

fn describe(fault: &Fault) -> &'static str {
    match fault {
        Fault::Expired | Fault::ExpiredContext { .. } => "has expired, by this machine's clock",
        Fault::NotValidYet | Fault::NotValidYetContext { .. } => {
            "is not valid yet, by this machine's clock"
        }
        Fault::NotValidForName | Fault::NotValidForNameContext { .. } => {
            "does not have this host among its subject alternative names"
        }
        Fault::InvalidPurpose | Fault::InvalidPurposeContext { .. } => "is not meant for a server",
        Fault::BadSignature => "has a wrong signature, or a key too short to be supported",
        Fault::UnsupportedSignatureAlgorithmContext { .. }
        | Fault::UnsupportedSignatureAlgorithmForPublicKeyContext { .. } => {
            "uses an algorithm that is not supported, such as SHA-1 or Ed448"
        }
        _ if is(fault, webpki::Error::UnsupportedCertVersion) => "is older than X.509 version 3",
        _ => "is revoked or malformed, or breaks a constraint of its authority",
    }
}

fn is(fault: &Fault, cause: webpki::Error) -> bool {
    matches!(fault, Fault::Other(other) if other.0.downcast_ref() == Some(&cause))
}

/// `openssl req -x509` marks what it makes as an authority's, which `webpki` takes from no server.
fn is_untrusted(fault: &Fault) -> bool {
    *fault == Fault::UnknownIssuer || is(fault, webpki::Error::CaUsedAsEndEntity)
}

fn has_no_names(fault: &Fault) -> bool {
    matches!(fault, Fault::NotValidForNameContext { presented, .. } if presented.is_empty())
}

/// Checks the name in a certificate that is itself trusted. With no others, its common name counts.
fn verify_name(own: &CertificateDer, name: &ServerName) -> Result<(), Error> {
    let host = name.to_str();
    // The object id of a common name, and a string of any type. The user has vouched for every byte.
    let is_host = |field: &[u8]| {
        matches!(field, [6, 3, 0x55, 4, 3, _, len, text @ ..]
            if usize::from(*len) == host.len() && text.eq_ignore_ascii_case(host.as_bytes()))
    };
    let is_named = webpki::EndEntityCert::try_from(own)
        .is_ok_and(|it| it.subject().windows(7 + host.len()).any(is_host));
    match verify_server_name(&own.try_into()?, name) {
        Err(Error::InvalidCertificate(fault)) if has_no_names(&fault) && is_named => Ok(()),
        verdict => verdict,
    }
}

fn path_in(variable: &str) -> Option<PathBuf> {
    env::var_os(variable).filter(|value| !value.is_empty()).map(PathBuf::from)
}

/// Each `what` in the file that `variable` names. The parser's own errors may quote a key.
fn read_pem<T: PemObject>(variable: &str, what: &str) -> Result<Option<Vec<T>>> {
    let Some(path) = path_in(variable) else { return Ok(None) };
    let name = format!("{variable}: {}", path.display());
    let bytes = fs::read(&path).context(name.clone())?;
    let found = Vec::from_iter(T::pem_slice_iter(UTF_8.decode(&bytes).0.as_bytes()).flatten());
    ensure!(!found.is_empty(), "{name}: no {what} in PEM");
    Ok(Some(found))
}

/// Takes what the `authorities` take, and a certificate that is itself among them. With none, it
/// takes any server.
#[derive(Debug)]
struct Trust {
    authorities: Option<Arc<dyn ServerCertVerifier>>,
    named: Vec<CertificateDer<'static>>,
    has_system: bool,
    schemes: Vec<SignatureScheme>,
}

impl ServerCertVerifier for Trust {
    fn verify_server_cert(
        &self,
        own: &CertificateDer,
        chain: &[CertificateDer],
        name: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let is_listed = || {
            self.named.contains(own) || self.has_system && load_native_certs().certs.contains(own)
        };
        match self.authorities.as_ref().map(|it| it.verify_server_cert(own, chain, name, ocsp, now))
        {
            // `webpki` finds these faults only after the dates have passed its check.
            Some(Err(Error::InvalidCertificate(fault)))
                if (is_untrusted(&fault) || has_no_names(&fault)) && is_listed() =>
            {
                verify_name(own, name).map(|()| ServerCertVerified::assertion())
            }
            verdict => verdict.unwrap_or(Ok(ServerCertVerified::assertion())),
        }
    }

    fn verify_tls12_signature(&self, text: &[u8], by: &CertificateDer, it: &Signed) -> Verdict {
        let verdict = self.authorities.as_ref().map(|all| all.verify_tls12_signature(text, by, it));
        verdict.unwrap_or(Ok(HandshakeSignatureValid::assertion()))
    }

    fn verify_tls13_signature(&self, text: &[u8], by: &CertificateDer, it: &Signed) -> Verdict {
        let verdict = self.authorities.as_ref().map(|all| all.verify_tls13_signature(text, by, it));
        verdict.unwrap_or(Ok(HandshakeSignatureValid::assertion()))
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.schemes.clone()
    }
}
