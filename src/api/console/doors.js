// Which clients can know a user.

import { api, may } from "./api.js";
import { badge, counted, h, notice } from "./dom.js";

/** @type {(user: User, client: Client) => string | null} */
function obstacle(user, { sensor, group, pin }) {
  if (group && !user.groups.includes(group)) return `not in the group ${group}`;
  if (!user.sensors.includes(sensor)) return `not enrolled with ${sensor}`;
  return pin === "always" && !user.has_pin ? "needs a PIN" : null;
}

/**
 * An enroller is told how many, and not which.
 * @type {(user: User) => Promise<Child>}
 */
export async function doorsOf(user) {
  if (user.doors === null || !user.recordings) return null;
  const summary = user.doors
    ? h("p", { class: "quiet" }, `${counted(user.doors, "client")} can know them.`)
    : notice(
        "warn",
        `No door can know them yet. They are enrolled with ${user.sensors.join(" and ")}. Check the sensor, their groups and their PIN.`,
      );
  if (!may("auditor")) return summary;
  /** @type {Page<Client>} */
  const { items } = await api("GET", "/clients", { query: { limit: 50 } });
  /** @type {(client: Client) => Child} */
  const door = (client) => {
    const why = obstacle(user, client);
    return why ? badge("", `${client.id}: ${why}`) : badge("good", client.id);
  };
  return [summary, h("div", { class: "row doors" }, items.filter((client) => !client.disabled).map(door))];
}
