import { get } from "../api.js";
import { asBars, asGuide, asLine, chart, colour, monthAxis, series } from "../charts.js";
import { h } from "../dom.js";
import { NONE, count, counted, money, month, percent } from "../format.js";
import { accountLink, card, empty, linkTo, notice, nothingBooked, showMore, stageBadge, table, tile, tiles } from "../parts.js";
import { word, words } from "../words.js";

const LISTS = { stage_2: "Stage 2", stage_3: "Stage 3" };

export default {
  title: "Account",
  filters: (query) => (query.get("id") ? [] : ["segment", "currency"]),

  async view({ query, status, selection }) {
    const id = query.get("id");
    if (!id) return status.last_period ? browse(query.get("list") || "stage_2", query.get("limit"), selection) : { content: nothingBooked(status) };
    try {
      return explain(await get("account", { id }));
    } catch (problem) {
      if (problem.status !== 404) throw problem;
      const advice = h("p", "No account has the id ", h("code", id), ". Give the whole id: case and leading zeros count.");
      return { content: notice("No such account", advice, h("a", { href: linkTo("/account") }, "Browse stages 2 and 3")) };
    }
  },
};

async function browse(list, limit, { segment, currency }) {
  const { total, accounts } = await get("accounts", { list, segment, currency, limit });
  const tab = ([name, text]) => h("a", { href: linkTo("/account", { list: name }), "aria-current": name === list && "true" }, text);
  const columns = [
    ["Account", (row) => accountLink(row.account_id)],
    ["Segment", (row) => row.segment],
    ["Stage", (row) => stageBadge(row.stage)],
    ["Why", (row) => words(row.reasons), ".prose"],
    ["Days past due", (row) => count(row.days_past_due), ".figure"],
    ["Balance", (row) => money(row.balance), ".figure"],
    ["Allowance", (row) => money(row.allowance), ".figure"],
  ];
  const extent = total > accounts.length ? `${accounts.length} of ${count(total)} accounts, from among the largest` : counted(total, "account");
  const listed = accounts.length ? table("Accounts", columns, accounts, { key: (row) => row.account_id }) : empty("No account is in this stage.");
  return {
    subtitle: `Search by id above, or choose from the book as it stands · amounts in ${currency}`,
    content: h("section.card", { "aria-label": "Accounts" }, h("div.toolbar", h("nav.switch", { "aria-label": "Stage" }, Object.entries(LISTS).map(tab)), h("p.note", extent)), listed, showMore({ total, accounts })),
  };
}

function explain(account) {
  const now = account.months.at(-1);
  const borrower = account.borrower_id !== account.account_id && `borrower ${account.borrower_id}`;
  const terms = `${now.repayment} at ${percent(now.interest_rate)}, ${counted(now.remaining_term, "month")} to run`;
  const amount = (value) => [money(value), h("span.unit", account.currency)];
  return {
    title: account.account_id,
    badge: stageBadge(account.stage),
    subtitle: [month(now.period), now.segment, borrower, terms].filter(Boolean).join(" · "),
    content: [
      h("div.columns.two", why(account), cure(account)),
      tiles(
        tile("Balance", amount(now.balance), `Exposure ${money(now.exposure)}`),
        tile("ECL", amount(account.ecl), `Regulatory EL ${money(now.el)}`),
        tile("Days past due", count(now.days_past_due), `${counted(now.payments_in_arrears, "payment")} in arrears`),
        tile("12-month PD", percent(now.pd_12m), `LGD ${percent(now.lgd)}`),
      ),
      history(account.months),
      monthByMonth(account.months),
    ],
  };
}

const sentences = (texts) => h("ul.sentences", texts.map((text) => h("li", text)));

function why({ stage, why: reasons, warnings, allowance_at_stake: atStake }) {
  const warned = warnings.length > 0 && [h("h3", `Warnings, with ${money(atStake)} at stake`), sentences(warnings.map((each) => each.text))];
  const section = card(stage ? `Why it is in stage ${stage}` : "Why it is off the book", null, sentences(reasons), warned);
  section.classList.add("marked", stage ? `stage_${stage}` : "off");
  return section;
}

function cure(account) {
  return card("What would cure it", null, account.cure.length ? sentences(account.cure) : h("p.note", "There is nothing to cure."));
}

function history(rows) {
  const xaxis = monthAxis(rows.map((row) => row.period), 3);
  const tints = rows.map((row) => colour(row.stage ? `stage_${row.stage}` : "faint"));
  const plot = (title, traces, yaxis, keys) =>
    card(title, null, chart(`${title} by month`, traces, { xaxis, yaxis: { rangemode: "tozero", ...yaxis } }), h("p.legend", keys));
  const stages = () => [1, 2, 3].map(stageBadge);
  const against = (title, [field, name], [limit, limitName], source) =>
    plot(
      title,
      [series(name, source, field, percent, asLine(colour("navy"))), series(limitName, source, limit, percent, asGuide(colour("muted")))],
      { tickformat: ".1~%" },
      [h("span.key.line", name), h("span.key.dots", limitName)],
    );
  const mostDays = Math.max(90, ...rows.map((row) => row.days_past_due));
  const days = series("Days", rows, "days_past_due", count, { ...asLine(colour("faint")), marker: { size: 7, color: tints }, cliponaxis: false });
  const hasScore = rows.some((row) => row.score !== null);
  return h(
    hasScore ? "div.columns.four" : "div.columns.three",
    plot("ECL and stage", [series("ECL", rows, "ecl", money, asBars(tints))], {}, stages()),
    plot("Days past due", [days], { range: [0, mostDays * 1.05], dtick: 30 * Math.ceil(mostDays / 150) }, stages()),
    against("PD test", ["now", "PD"], ["trigger", "Threshold"], rows.map((row) => ({ period: row.period, ...row.pd_test }))),
    hasScore && against("SICR score", ["score", "Score"], ["cutoff", "Cut-off"], rows),
  );
}

function monthByMonth(rows) {
  const notes = (row) => [
    ...row.reasons.map(word),
    row.probation && `month ${row.probation.served} of ${row.probation.of}`,
    ...row.warnings.map(word),
    row.revision > 0 && `Revision ${row.revision}`,
    !row.reported && "No report",
  ];
  const columns = [
    ["Month", (row) => month(row.period), ".whole"],
    ["Stage", (row) => stageBadge(row.stage)],
    ["Reasons and warnings", (row) => notes(row).filter(Boolean).join(", ") || NONE, ".prose"],
    ["Days", (row) => count(row.days_past_due), ".figure"],
    ...(rows.some((row) => row.score !== null) ? [["Score", (row) => percent(row.score), ".figure"]] : []),
    ["PD", (row) => percent(row.pd_12m), ".figure"],
    ["Balance", (row) => money(row.balance), ".figure"],
    ["ECL", (row) => money(row.ecl), ".figure"],
  ];
  return card("Month by month", null, table("Month by month", columns, [...rows].reverse()));
}
