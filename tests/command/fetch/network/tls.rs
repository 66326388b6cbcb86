//! Which certificates are trusted, and what is said about the others.

use base64::prelude::{BASE64_STANDARD, Engine};
use rcgen::{BasicConstraints, Certificate, CertificateParams, DnType, IsCa, Issuer, KeyPair};
use rustls::client::danger::HandshakeSignatureValid;
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{DigitallySignedStruct as Signed, DistinguishedName, Error, SignatureScheme};

use super::judge::*;
use super::*;

const HOSTS: &[&str] = &["127.0.0.1", "git.localhost"];

pub struct Identity {
    params: CertificateParams,
    certificate: Certificate,
    key: KeyPair,
}

impl Identity {
    /// With no `issuer` it signs itself.
    fn new(params: CertificateParams, issuer: Option<&Self>) -> Self {
        Self::with_key(KeyPair::generate().unwrap(), params, issuer)
    }

    fn with_key(key: KeyPair, params: CertificateParams, issuer: Option<&Self>) -> Self {
        let certificate = match issuer {
            Some(it) => params.signed_by(&key, &Issuer::from_params(&it.params, &it.key)),
            None => params.self_signed(&key),
        };
        Self { certificate: certificate.unwrap(), params, key }
    }

    /// As `openssl req -x509` makes it: an authority's.
    pub fn self_signed() -> Self {
        Self::new(params("server", HOSTS, true), None)
    }

    pub fn pem(&self) -> String {
        self.certificate.pem()
    }
}

fn params(common_name: &str, hosts: &[&str], is_authority: bool) -> CertificateParams {
    let hosts: Vec<_> = hosts.iter().map(|host| host.to_string()).collect();
    let mut params = CertificateParams::new(hosts).unwrap();
    params.distinguished_name.push(DnType::CommonName, common_name);
    if is_authority {
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    }
    params
}

/// Looks only at the certificate's bytes, since `webpki` cannot read one of version 1.
#[derive(Debug)]
struct OneClient(Vec<u8>);

type Verdict = Result<HandshakeSignatureValid, Error>;

impl ClientCertVerifier for OneClient {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        own: &CertificateDer,
        _: &[CertificateDer],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        (**own == *self.0).then(ClientCertVerified::assertion).ok_or(Error::NoCertificatesPresented)
    }

    fn verify_tls12_signature(&self, _: &[u8], _: &CertificateDer, _: &Signed) -> Verdict {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(&self, _: &[u8], _: &CertificateDer, _: &Signed) -> Verdict {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        let crypto = rustls::crypto::aws_lc_rs::default_provider();
        crypto.signature_verification_algorithms.supported_schemes()
    }
}

/// The certificate without its version, as `openssl x509 -req` long made them. Its signature breaks.
fn of_version_1(certificate: &[u8]) -> Vec<u8> {
    const VERSION_3: &[u8] = b"\xa0\x03\x02\x01\x02";
    let at = certificate.windows(5).position(|field| field == VERSION_3).unwrap();
    let mut older = [&certificate[..at], &certificate[at + 5..]].concat();
    // The two sequences around it have their lengths in the long form.
    for start in [0, 4] {
        let width = usize::from(older[start + 1] & 0x7f);
        let field = &mut older[start + 2..][..width];
        let len = field.iter().fold(0, |len, byte| len << 8 | usize::from(*byte)) - 5;
        field.copy_from_slice(&len.to_be_bytes()[size_of::<usize>() - width..]);
    }
    older
}

/// Starts a web server with TLS, which takes only a client with the certificate `client` if given.
pub fn secure_server(
    identity: &Identity,
    client: Option<&[u8]>,
    answer: impl Fn(&HttpRequest) -> Vec<u8> + Send + 'static,
) -> u16 {
    let crypto = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let verifier = match client {
        Some(certificate) => Arc::new(OneClient(certificate.to_vec())),
        None => WebPkiClientVerifier::no_client_auth(),
    };
    // Put together by hand, so that the key need not be the certificate's.
    let key =
        crypto.key_provider.load_private_key(identity.key.serialize_der().try_into().unwrap());
    let key = CertifiedKey::new(vec![identity.certificate.der().clone()], key.unwrap());
    let config = rustls::ServerConfig::builder_with_provider(crypto);
    let config = config.with_safe_default_protocol_versions().unwrap();
    let config = config.with_client_cert_verifier(verifier);
    let config = Arc::new(config.with_cert_resolver(Arc::new(SingleCertAndKey::from(key))));
    listen(move |socket| {
        let connection = rustls::ServerConnection::new(config.clone()).unwrap();
        let mut tls = rustls::StreamOwned::new(connection, socket);
        if let Ok(request) = HttpRequest::read(&mut tls) {
            tls.write_all(&answer(&request))?;
            return tls.flush();
        }
        // Closing with input unread would reset the connection before the alert is read.
        tls.sock.shutdown(std::net::Shutdown::Write)?;
        tls.sock.read_to_end(&mut Vec::new()).map(drop)
    })
}

fn serve(judge: &Judge, identity: &Identity) -> String {
    url("https", secure_server(identity, None, judge.origin.backend()))
}

#[test]
fn a_private_authority_is_trusted_once_it_is_named() {
    let judge = Judge::new();
    let [ours, other] = ["ours", "other"].map(|name| Identity::new(params(name, &[], true), None));
    judge.write("ours", other.pem() + &ours.pem());
    judge.write("other", other.pem());
    judge.write("empty", "");
    fs::create_dir(judge.home.join("all")).unwrap();
    judge.write("all/ours.pem", ours.pem());
    let url = serve(&judge, &Identity::new(params("server", HOSTS, false), Some(&ours)));
    for (variables, outcome) in [
        (&[("GIT_SSL_CAINFO", "ours")][..], Ok(())),
        (&[("GIT_SSL_CAINFO", "other")], Err("from no trusted authority")),
        (&[("GIT_SSL_CAINFO", "missing")], Err("GIT_SSL_CAINFO: missing")),
        (&[("GIT_SSL_CAINFO", "empty")], Err("no certificate in PEM")),
        (&[("GIT_SSL_NO_VERIFY", "1")], Ok(())),
        (&[], Err("certificate")),
    ] {
        judge.both(&url, variables, outcome);
    }
    // In these, git depends on the TLS library that it was built with.
    judge.ours(&url, &[("GIT_SSL_CAPATH", "all")], Ok(()));
    judge.ours(&url, &[("GIT_SSL_CAPATH", "all"), ("GIT_SSL_CAINFO", "other")], Ok(()));
    // Elsewhere the system's own store decides.
    if cfg!(target_os = "linux") {
        judge.ours(&url, &[("SSL_CERT_FILE", "ours")], Ok(()));
        judge.ours(&url, &[("SSL_CERT_DIR", "all")], Ok(()));
        judge.ours(&url, &[("SSL_CERT_FILE", "other")], Err("from no trusted authority"));
        judge.ours(
            &url,
            &[("SSL_CERT_FILE", "ours"), ("GIT_SSL_CAINFO", "other")],
            Err("no trusted"),
        );
    }
    judge.ours(&url, &[("GIT_SSL_NO_VERIFY", "1"), ("GIT_SSL_CAINFO", "missing")], Ok(()));
    judge.ours(&url, &[("GIT_SSL_NO_VERIFY", "false")], Err("certificate"));
}

#[test]
fn a_self_signed_certificate_needs_to_be_named_current_and_for_the_host() {
    let judge = Judge::new();
    let named = [("GIT_SSL_CAINFO", "ca")];
    for is_authority in [true, false] {
        let make = |common_name, hosts| params(common_name, hosts, is_authority);
        let [mut expired, mut early] = [(); 2].map(|()| make("server", &["localhost"]));
        let mut expired_and_bare = make("localhost", &[]);
        expired_and_bare.not_after = rcgen::date_time_ymd(2001, 1, 1);
        expired.not_after = rcgen::date_time_ymd(2001, 1, 1);
        early.not_before = rcgen::date_time_ymd(3001, 1, 1);
        for (params, outcome) in [
            (make("server", &["localhost"]), Ok(())),
            (make("localhost", &[]), Ok(())),
            (make("localhost", &["other.localhost"]), Err("does not have this host")),
            (make("localhost.other", &[]), Err("does not have this host")),
            (expired, Err("has expired")),
            (expired_and_bare, Err("has expired")),
            (early, Err("not valid yet")),
        ] {
            let identity = Identity::new(params, None);
            judge.write("ca", identity.pem());
            let url = serve(&judge, &identity).replace("127.0.0.1", "localhost");
            judge.both(&url, &named, outcome);
        }
    }

    let (identity, twin) = (Identity::self_signed(), Identity::self_signed());
    judge.write("ca", identity.pem());
    judge.both(&serve(&judge, &twin), &named, Err("from no trusted authority"));
    if cfg!(target_os = "linux") {
        judge.ours(&serve(&judge, &identity), &[("SSL_CERT_FILE", "ca")], Ok(()));
    }
    judge.both(
        &serve(&judge, &Identity { key: twin.key, ..identity }),
        &named,
        Err("wrong signature"),
    );
}

#[test]
fn a_common_name_alone_from_an_authority_is_refused_in_words() {
    let (judge, authority) = (Judge::new(), Identity::new(params("ours", &[], true), None));
    let identity = Identity::new(params("localhost", &[], false), Some(&authority));
    judge.write("ca", authority.pem());
    let url = serve(&judge, &identity).replace("127.0.0.1", "localhost");
    judge.ours(&url, &[("GIT_SSL_CAINFO", "ca")], Err("among its subject alternative names"));
}

#[test]
fn keys_of_each_common_kind_serve_an_authority_a_server_and_a_client() {
    use rcgen::{PKCS_ECDSA_P384_SHA384, PKCS_ECDSA_P521_SHA512, PKCS_ED25519, PKCS_RSA_SHA512};
    let judge = Judge::new();
    for kind in [&PKCS_ECDSA_P384_SHA384, &PKCS_ECDSA_P521_SHA512, &PKCS_ED25519, &PKCS_RSA_SHA512]
    {
        let key = || KeyPair::generate_for(kind).unwrap();
        let authority = Identity::with_key(key(), params("ours", &[], true), None);
        let [server, client] = ["server", "client"]
            .map(|name| Identity::with_key(key(), params(name, HOSTS, false), Some(&authority)));
        judge.write("ca", authority.pem());
        judge.write("both", client.pem() + &client.key.serialize_pem());
        let port = secure_server(&server, Some(client.certificate.der()), judge.origin.backend());
        let variables = [("GIT_SSL_CAINFO", "ca"), ("GIT_SSL_CERT", "both")];
        judge.ours(&url("https", port), &variables, Ok(()));
        // GnuTLS cannot read the form in which such a key is written here.
        if kind != &PKCS_ED25519 {
            judge.git(&url("https", port), &variables, true);
        }
    }
}

#[test]
fn a_client_certificate_is_shown_if_one_is_named() {
    let (judge, server) = (Judge::new(), Identity::self_signed());
    let client = Identity::new(params("client", &[], false), None);
    let certificate = of_version_1(client.certificate.der());
    let encoded = BASE64_STANDARD.encode(&certificate);
    let lines = encoded.as_bytes().chunks(64).map(|line| str::from_utf8(line).unwrap());
    let lines = Vec::from_iter(lines).join("\n");
    let pem = format!("-----BEGIN CERTIFICATE-----\n{lines}\n-----END CERTIFICATE-----\n");
    judge.write("ca", server.pem());
    judge.write("certificate", &pem);
    judge.write("key", client.key.serialize_pem());
    judge.write("both", pem.clone() + &client.key.serialize_pem());
    let url = url("https", secure_server(&server, Some(&certificate), judge.origin.backend()));
    for (variables, outcome) in [
        (&[("GIT_SSL_CERT", "certificate"), ("GIT_SSL_KEY", "key")][..], Ok(())),
        (&[("GIT_SSL_CERT", "both")], Ok(())),
        (&[("GIT_SSL_CERT", "certificate")], Err("private key")),
        (&[], Err("wants a client certificate")),
    ] {
        judge.both(&url, &[variables, &[("GIT_SSL_CAINFO", "ca")]].concat(), outcome);
    }
    let saved = format!("\u{feff}{pem}{}", client.key.serialize_pem()).replace('\n', "\r\n");
    judge.write("both", Vec::from_iter(saved.encode_utf16().flat_map(u16::to_le_bytes)));
    judge.ours(&url, &[("GIT_SSL_CAINFO", "ca"), ("GIT_SSL_CERT", "both")], Ok(()));
}

#[test]
fn a_redirect_may_add_tls_but_never_drop_it() {
    let (judge, identity) = (Judge::new(), Identity::self_signed());
    judge.write("ca", identity.pem());
    let named = [("GIT_SSL_CAINFO", "ca")];
    let leading_to = |url: String| {
        move |request: &HttpRequest| moved(302, &request.target.replace("/repo", &url))
    };
    let up = web_server(leading_to(serve(&judge, &identity)));
    judge.both(&url("http", up), &named, Ok(()));
    let down = secure_server(&identity, None, leading_to(url("http", judge.origin.http())));
    judge.ours(&url("https", down), &named, Err("https only"));

    let plain = listen(|mut socket| {
        socket.write_all(&response("400 Bad Request", "", b""))?;
        socket.read_to_end(&mut Vec::new()).map(drop)
    });
    judge.both(&url("https", plain), &named, Err("does not speak TLS"));
}
