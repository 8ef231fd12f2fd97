// An API that takes Heartgate's tokens, configured with nothing but the issuer and the audience.
//
//     npm install express express-oauth2-jwt-bearer
//     HEARTGATE_URL=... PORT=... node express_api.js

import express from "express";
import { auth } from "express-oauth2-jwt-bearer";

express()
  .use(auth({ issuerBaseURL: process.env.HEARTGATE_URL, audience: "payments" }))
  .get("/", (request, response) => response.send(`Hello, ${request.auth?.payload.sub}`))
  .listen(Number(process.env.PORT), "127.0.0.1");
