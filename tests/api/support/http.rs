//! Requests under one key.

use reqwest::{Method, RequestBuilder, header::HeaderMap};
use serde_json::{Value, json};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use super::Server;

#[derive(Clone)]
pub struct Caller {
    pub http: reqwest::Client,
    url: String,
    pub key: String,
}

#[derive(Debug)]
pub struct Answer {
    /// Zero if there was no answer.
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Value,
}

impl Answer {
    pub async fn to(request: RequestBuilder) -> Self {
        let exchange = async {
            let response = request.send().await?;
            let (status, headers) = (response.status().as_u16(), response.headers().clone());
            Ok(Self { status, headers, body: serde_json::from_slice(&response.bytes().await?).unwrap_or_default() })
        };
        exchange.await.unwrap_or_else(|error: reqwest::Error| Self {
            status: 0,
            headers: HeaderMap::new(),
            body: json!(format!("{error:?}")),
        })
    }

    #[track_caller]
    pub fn expect(self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.body);
        self.body
    }

    /// Expects a problem document, and gives its detail.
    #[track_caller]
    pub fn refused(self, status: u16, code: &str) -> String {
        assert_eq!((self.status, self.code()), (status, code), "{}", self.body);
        assert_eq!(self.headers["content-type"], "application/problem+json");
        assert_eq!(self.headers.contains_key("retry-after"), [429, 503].contains(&status));
        self.body["detail"].as_str().unwrap().into()
    }

    pub fn code(&self) -> &str {
        self.body["code"].as_str().unwrap_or_default()
    }

    pub fn retry_after(&self) -> u32 {
        self.headers["retry-after"].to_str().unwrap().parse().unwrap()
    }
}

impl Caller {
    pub fn new(url: &str, key: &str) -> Self {
        Self {
            http: reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap(),
            url: url.into(),
            key: key.into(),
        }
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http.request(method, format!("{}{path}", self.url)).bearer_auth(&self.key)
    }

    pub async fn get(&self, path: &str) -> Answer {
        Answer::to(self.request(Method::GET, path)).await
    }

    pub async fn delete(&self, path: &str) -> Answer {
        Answer::to(self.request(Method::DELETE, path)).await
    }

    pub async fn post(&self, path: &str, body: Value) -> Answer {
        Answer::to(self.request(Method::POST, path).json(&body)).await
    }

    pub async fn patch(&self, path: &str, body: Value) -> Answer {
        Answer::to(self.request(Method::PATCH, path).json(&body)).await
    }

    pub async fn put(&self, path: &str, body: Value) -> Answer {
        Answer::to(self.request(Method::PUT, path).json(&body)).await
    }

    pub async fn raw(&self, path: &str, body: impl Into<Vec<u8>>) -> Answer {
        Answer::to(self.request(Method::POST, path).body(body.into())).await
    }

    pub async fn files(&self, path: &str, files: Vec<(String, Vec<u8>)>) -> Answer {
        let part = |form: reqwest::multipart::Form, (name, bytes)| {
            form.part("file", reqwest::multipart::Part::bytes(bytes).file_name(name))
        };
        Answer::to(self.request(Method::POST, path).multipart(files.into_iter().fold(Default::default(), part))).await
    }

    pub async fn authenticate(&self, body: Value) -> Answer {
        self.post("/authenticate", body).await
    }

    /// Authenticates a simulated person, who must be admitted.
    pub async fn token(&self, user: &str, person: u64) -> String {
        self.authenticate(super::claim(user, person)).await.expect(200)["access_token"].as_str().unwrap().into()
    }

    pub async fn is_active(&self, token: &str) -> bool {
        Answer::to(self.request(Method::POST, "/introspect").form(&[("token", token)])).await.expect(200)["active"]
            .as_bool()
            .unwrap()
    }
}

/// Sends the head of a POST, and leaves its body to the test.
pub async fn begin(server: &Server, client: &Caller, path: &str, framing: &str) -> TcpStream {
    let mut stream = TcpStream::connect(server.url.trim_start_matches("http://")).await.unwrap();
    let head = format!(
        "POST {path} HTTP/1.1\r\nHost: test\r\nConnection: close\r\nAuthorization: Bearer {}\r\n{framing}\r\n\r\n",
        client.key
    );
    stream.write_all(head.as_bytes()).await.unwrap();
    stream
}

pub async fn status(stream: &mut (impl AsyncReadExt + Unpin)) -> String {
    let mut line = [0; 12];
    stream.read_exact(&mut line).await.unwrap();
    String::from_utf8_lossy(&line[9..]).into()
}
