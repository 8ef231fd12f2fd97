// What a false-accept rate would cost at this site.

import { api, path } from "./api.js";
import { counted, share, sum } from "./dom.js";

/** Forgives the rounding in a rate such as 0.01 / 100. */
const SLACK = 1.000001;
/** With fewer owners' scores than this, a share of them says nothing. */
const FEWEST_SCORES = 10;

/**
 * A sensor that is not there yet has the model's own rates, and no scores.
 * @type {(sensor: string) => Promise<SiteRates>}
 */
export async function siteRates(sensor) {
  return api("GET", path`/sensors/${sensor || "default"}/scores`).catch(async (error) => {
    if (error.code !== "not_found") throw error;
    return { rates: (await api("GET", "/model")).rates, owners: [], enabled_users: 0, enabled_in_group: {} };
  });
}

/** @type {(site: SiteRates, far: number) => number} */
export const largestGallery = ({ rates }, far) => Math.floor((far * SLACK) / (rates.at(-1)?.far ?? 1));

/** @type {(site: SiteRates, far: number) => string} */
export function verificationCost({ rates, owners }, far) {
  const refused = rates.find((rate) => rate.far <= far * SLACK)?.owners_refused;
  return refused == null || sum(owners) < FEWEST_SCORES
    ? "Too few tries have been made here to say how many owners it refuses."
    : `It would refuse ${share(refused, sum(owners))} of the ${sum(owners).toLocaleString()} tries that owners have made here.`;
}

/** @type {(site: SiteRates, client: Pick<Client, "group" | "verify_far">, far: number) => string} */
export function identificationCost(site, { group, verify_far }, far) {
  const seen = group
    ? Object.hasOwn(site.enabled_in_group, group)
      ? site.enabled_in_group[group]
      : 0
    : site.enabled_users;
  const most = largestGallery(site, far);
  const cost =
    seen > most
      ? "Every identification would be refused."
      : verificationCost(site, Math.min(verify_far, far / Math.max(seen, 1)));
  return `It sees ${counted(seen, "user")}, and can identify among ${most.toLocaleString()}. ${cost}`;
}
