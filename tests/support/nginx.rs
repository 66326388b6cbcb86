//! nginx with TLS on loopback, in front of a web server of the test's and a directory of files.

use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command};

use tempfile::TempDir;

use super::signing::succeed;

/// What `/repo` asks for.
pub const LOGIN: (&str, &str) = ("device", "secret");

/// It serves `/repo` and `/files`, and these redirects to them:
///
/// | | Leads to the same path |
/// |---|---|
/// | `/moved/PATH` | On this server |
/// | `/elsewhere/PATH` | On another, which serves only files, and refuses a request with a login |
/// | `/plain/PATH` | Over `http` |
/// | `/loop/PATH` | Under `/loop` again |
pub struct Nginx {
    directory: TempDir,
    process: Child,
    port: u16,
}

impl Nginx {
    /// `/repo` goes on to that port. `None`, with a word, if there is no nginx.
    pub fn new(backend: u16) -> Option<Self> {
        let program = ["nginx", "/usr/sbin/nginx"]
            .into_iter()
            .find(|it| Command::new(it).arg("-v").output().is_ok());
        let Some(program) = program else {
            super::skip("needs nginx");
            return None;
        };
        let directory = TempDir::new().unwrap();
        let openssl = |words: &str| {
            succeed(Command::new("openssl").current_dir(&directory).args(words.split(' ')))
        };
        let new = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256";
        openssl(&format!("{new} -subj /CN=authority -keyout ca.key -out ca.pem"));
        openssl(&format!(
            "{new} -subj /CN=localhost -keyout key.pem -out server.pem -CA ca.pem -CAkey ca.key"
        ));
        openssl("x509 -in ca.pem -outform DER -out ca.der");

        let listeners = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let [port, other] = listeners.map(|it| it.local_addr().unwrap().port());
        let config = format!(
            "daemon off; master_process off; pid pid; error_log error.log; events {{}}
            http {{
                access_log access.log; root .; ssl_protocols TLSv1.3;
                client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
                uwsgi_temp_path temp; scgi_temp_path temp;
                ssl_certificate server.pem; ssl_certificate_key key.pem;
                server {{
                    listen 127.0.0.1:{port} ssl;
                    location /repo {{
                        auth_basic releases; auth_basic_user_file logins;
                        proxy_pass http://127.0.0.1:{backend};
                    }}
                    location ~ ^/moved(.*) {{ absolute_redirect off; return 301 $1$is_args$args; }}
                    location ~ ^/elsewhere(.*) {{ return 302 https://localhost:{other}$1; }}
                    location ~ ^/plain(.*) {{ return 302 http://127.0.0.1:{backend}$1$is_args$args; }}
                    location /loop {{ return 307 https://localhost:{port}$request_uri; }}
                }}
                server {{
                    listen 127.0.0.1:{other} ssl;
                    if ($http_authorization) {{ return 400; }}
                }}
            }}"
        );
        let write = |name, text: String| std::fs::write(directory.path().join(name), text).unwrap();
        write("nginx.conf", config);
        write("logins", format!("{}:{{PLAIN}}{}\n", LOGIN.0, LOGIN.1));
        std::fs::create_dir(directory.path().join("files")).unwrap();
        let mut nginx = Command::new(program);
        nginx.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(directory.path());
        let mut nginx = Self { process: nginx.spawn().unwrap(), directory, port };
        while TcpStream::connect(("127.0.0.1", other)).is_err() {
            assert!(nginx.process.try_wait().unwrap().is_none(), "nginx has ended");
            std::thread::sleep(std::time::Duration::from_millis(20));
        }
        Some(nginx)
    }

    pub fn url(&self, path: &str) -> String {
        format!("https://localhost:{}{path}", self.port)
    }

    /// `ca.der` is the certificate of its authority, and `files` is what it serves.
    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }
}

impl Drop for Nginx {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}
