// Finds Heartgate's endpoints from its URL, asks whether a token is active, and ends it.
//
//     npm install openid-client
//     HEARTGATE_URL=... HEARTGATE_CLIENT_ID=... HEARTGATE_CLIENT_KEY=... node revoke_token.js < token

import { text } from "node:stream/consumers";
import * as client from "openid-client";

const { HEARTGATE_URL = "", HEARTGATE_CLIENT_ID = "", HEARTGATE_CLIENT_KEY } = process.env;
const issuer = new URL(HEARTGATE_URL);
const options = issuer.hostname === "127.0.0.1" ? { execute: [client.allowInsecureRequests] } : {};
const config = await client.discovery(issuer, HEARTGATE_CLIENT_ID, HEARTGATE_CLIENT_KEY, undefined, options);

const token = (await text(process.stdin)).trim();
console.log("Active:", (await client.tokenIntrospection(config, token)).active);
await client.tokenRevocation(config, token);
console.log("Active:", (await client.tokenIntrospection(config, token)).active);
