import { get } from "../api.js";
import { h } from "../dom.js";
import { NONE, count, counted, money, moneyOrDash, month, percent } from "../format.js";
import { accountLink, card, empty, nothingBooked, showMore, stageBadge, table } from "../parts.js";
import { word, words } from "../words.js";

const SEGMENT_ALERTS = 4;

export default {
  title: "Early warning",
  filters: () => ["segment", "currency"],

  async view({ query, status, selection: { segment, currency } }) {
    if (!status.last_period) return { content: nothingBooked(status) };
    const [alerts, watched] = await Promise.all([
      get("alerts", { segment, currency, limit: 15 }),
      get("accounts", { list: "watchlist", segment, currency, limit: query.get("limit") || 30 }),
    ]);
    const feeds = h("div.stack", segmentAlerts(alerts.segments.slice(0, SEGMENT_ALERTS)), accountAlerts(alerts.accounts));
    return {
      subtitle: `As the book stands · amounts in ${currency}`,
      content: h("div.columns.with-side", watchlist(watched), feeds),
    };
  },
};

function watchlist(watched) {
  const { total, accounts } = watched;
  if (!accounts.length) return card("Watchlist", null, empty("No warning stands against any account."));
  const columns = [
    ["Account", (row) => accountLink(row.account_id)],
    ["At stake", (row) => h("strong", money(row.allowance_at_stake)), ".figure"],
    ["Stage", (row) => stageBadge(row.stage)],
    ["Warning", (row) => words(row.warnings), ".prose"],
    ["Segment", (row) => row.segment, ".wide"],
    ["Balance", (row) => money(row.balance), ".figure"],
    ["Allowance", (row) => money(row.allowance), ".figure.wide"],
  ];
  const extent = total > accounts.length ? `The first ${accounts.length} of ${count(total)} accounts` : counted(total, "account");
  const note = `${extent}, by the allowance at stake: what stage 2 would add or, in stages 2 and 3, what a cure would release`;
  return card("Watchlist", note, table("Watchlist", columns, accounts, { key: (row) => row.account_id }), showMore(watched));
}

function accountAlerts(alerts) {
  const content = alerts.length ? feed(alerts, (alert) => accountLink(alert.account_id)) : empty("No recent alerts.");
  return card("Alerts on accounts", "Newest first, with the allowance at stake", content);
}

function segmentAlerts(alerts) {
  return alerts.length > 0 && card("Alerts on segments", "Raised at month end", feed(alerts, (alert) => h("strong", alert.segment)));
}

function feed(alerts, subject) {
  const item = (alert) =>
    h(
      "li",
      { "data-key": alert.alert_id },
      h("div", subject(alert), h("span.figure", alert.account_id ? moneyOrDash(alert.allowance_at_stake) : measured(alert))),
      h("div.aside", h("span", word(alert.reason)), h("span.whole", month(alert.period))),
    );
  return h("ol.feed", alerts.map(item));
}

function measured({ reason, value, threshold }) {
  if (value === null || threshold === null) return NONE;
  const written = reason === "sicr_rate" ? percent : (deviations) => `${deviations.toFixed(1).replace("-", "−")} σ`;
  return `${written(value)}, limit ${written(threshold)}`;
}
