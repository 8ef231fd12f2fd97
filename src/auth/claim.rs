//! Fields of `/authenticate` that were plainly meant to narrow it, and that would silently do nothing.

use crate::{
    error::{Error, Result},
    names::letters,
};

/// What other systems call the user. Without `user_id`, any of them would have become an identification.
const NAMES_A_USER: [&str; 15] = [
    "id",
    "sub",
    "subject",
    "login",
    "loginhint",
    "claim",
    "claimed",
    "identity",
    "principal",
    "account",
    "person",
    "customer",
    "employee",
    "member",
    "email",
];
/// What only an admin can set, in the client's settings.
const SETTINGS: [&str; 9] =
    ["group", "groups", "far", "verifyfar", "identifyfar", "threshold", "aud", "audience", "tokenttl"];

/// What belongs in `authorization_details`, or is a misspelling of it or of `nonce`. A token would say nothing of them.
const APPROVALS: [&str; 6] = ["amount", "payee", "currency", "nonce", "authorizationdetails", "authorisationdetails"];

pub fn refuse_ignored(fields: &[(String, String)], has_claim: bool, uses_pins: bool) -> Result<()> {
    for (name, _) in fields {
        let letters = letters(name);
        let is_in = |names: &[&str]| {
            names.contains(&letters.as_str()) || letters.strip_suffix("id").is_some_and(|stem| names.contains(&stem))
        };
        if uses_pins && letters == "pin" {
            return Err(Error::InvalidRequest("A PIN does not go with the recording. After `pin_required`, send it in the body of /attempts/{attempt}/pin.".into()));
        }
        if is_in(&SETTINGS) {
            return Err(Error::InvalidRequest(format!(
                "A caller cannot choose `{name:.64}`. An admin sets it in the client's settings."
            )));
        }
        if is_in(&APPROVALS) && !["nonce", "authorization_details"].contains(&name.as_str()) {
            return Err(Error::InvalidRequest(format!(
                "There is no field `{name:.64}`. A token can carry `nonce` and `authorization_details`."
            )));
        }
        if !has_claim
            && name != "user_id"
            && (is_in(&NAMES_A_USER) || (letters.contains("user") && letters != "useragent"))
        {
            return Err(Error::InvalidRequest(format!(
                "There is no field `{name:.64}`. Send the claim as `user_id`, or leave it out to identify."
            )));
        }
    }
    Ok(())
}
