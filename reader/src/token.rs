//! The last check before the door opens.

use anyhow::{Context, Result, ensure};
use jsonwebtoken::{
    Algorithm, DecodingKey, Validation,
    jwk::{AlgorithmParameters, JwkSet},
};
use serde::Deserialize;

pub struct Expected<'a> {
    pub issuer: &'a str,
    pub audience: &'a str,
    pub nonce: &'a str,
    pub reader_id: &'a str,
    /// The id that the person gave, if any.
    pub user_id: Option<&'a str>,
}

#[derive(Deserialize)]
struct Claims {
    sub: String,
    nonce: String,
    reader: String,
}

/// Returns the user whom the token admits. The server's key decides the algorithm, and the token does not.
pub fn check(token: &str, keys: &JwkSet, expected: &Expected<'_>) -> Result<String> {
    let kid = jsonwebtoken::decode_header(token)?.kid.unwrap_or_default();
    let key = keys.find(&kid).context("the server does not list its key")?;
    let mut validation = Validation::new(match key.algorithm {
        AlgorithmParameters::RSA(_) => Algorithm::RS256,
        _ => Algorithm::ES256,
    });
    validation.leeway = 0;
    validation.set_required_spec_claims(&["exp", "iss", "aud"]);
    validation.set_issuer(&[expected.issuer]);
    validation.set_audience(&[expected.audience]);
    let claims: Claims = jsonwebtoken::decode(token, &DecodingKey::from_jwk(key)?, &validation)?.claims;
    ensure!(claims.nonce == expected.nonce, "it is for another attempt");
    ensure!(claims.reader == expected.reader_id, "it is for another reader");
    ensure!(expected.user_id.is_none_or(|id| id == claims.sub), "it is for another user");
    Ok(claims.sub)
}

#[cfg(test)]
mod tests {
    use jsonwebtoken::{EncodingKey, Header, get_current_timestamp};
    use serde_json::{Value, json};

    use super::*;
    use crate::key::{NewKey, generate};

    const EXPECTED: Expected<'_> =
        Expected { issuer: "site", audience: "door", nonce: "n", reader_id: "r1", user_id: Some("ann") };

    #[test]
    fn only_the_token_of_this_very_attempt_opens() {
        let (mut server, forger) = (generate().unwrap(), generate().unwrap());
        server.public_jwk["kid"] = json!("k");
        let keys = serde_json::from_value(json!({ "keys": [server.public_jwk] })).unwrap();
        let now = get_current_timestamp();
        let sound =
            json!({ "iss": "site", "aud": "door", "exp": now + 600, "sub": "ann", "nonce": "n", "reader": "r1" });
        let private = |key: &NewKey| EncodingKey::from_ec_der(pem::parse(&key.private_pem).unwrap().contents());
        let opens = |algorithm, key: &EncodingKey, claims: &Value| {
            let header = Header { kid: Some("k".into()), ..Header::new(algorithm) };
            check(&jsonwebtoken::encode(&header, claims, key).unwrap(), &keys, &EXPECTED).is_ok()
        };
        assert!(opens(Algorithm::ES256, &private(&server), &sound));
        assert!(!opens(Algorithm::ES256, &private(&forger), &sound));
        assert!(!opens(Algorithm::HS256, &EncodingKey::from_secret(&[7; 32]).unwrap(), &sound));
        for name in sound.as_object().unwrap().keys() {
            let mut claims = sound.clone();
            claims[name] = if name == "exp" { json!(now - 2) } else { json!("other") };
            assert!(!opens(Algorithm::ES256, &private(&server), &claims), "another {name}");
            claims.as_object_mut().unwrap().remove(name);
            assert!(!opens(Algorithm::ES256, &private(&server), &claims), "no {name}");
        }
    }
}
