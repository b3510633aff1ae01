// The OpenAPI page, drawn from the server's own description.

import { apiAddress, get } from "../api.js";
import { h } from "../dom.js";
import { table } from "../parts.js";

export default {
  title: "API",
  withoutBook: true,

  async view() {
    const { info, paths, components } = await get("openapi.json");
    const record = ([name, schema]) => schema.properties && h("details", h("summary", h("strong", name)), fields(name, schema));
    return {
      subtitle: [prose(info.description), " ", h("a", { href: apiAddress("openapi.json") }, "openapi.json"), " describes it to programs."],
      content: [
        Object.entries(paths).map(([path, methods]) => route(path, methods.get)),
        h("section.card", h("h2", "Records"), Object.entries(components.schemas).map(record)),
      ],
    };
  },
};

const prose = (text = "") => text.split("`").map((part, at) => (at % 2 ? h("code", part) : part));

function route(path, { description, parameters = [], responses }) {
  const columns = [
    ["Parameter", (each) => [h("code", each.name), each.required && h("span.tag", "Required")], ".whole"],
    ["Values", (each) => typeOf(each.schema), ".prose"],
    ["Default", (each) => String(each.schema.default ?? "")],
    ["Meaning", (each) => prose(each.description), ".prose"],
  ];
  const canTry = parameters.every((each) => !each.required || each.schema.enum);
  const example = path.replace(/{(\w+)}/, (_, name) => parameters.find((each) => each.name === name).schema.enum[0]);
  const returned = responses[200].content["application/json"].schema;
  return h(
    "section.card.route",
    h("div.toolbar", h("h2", h("span.method", "GET"), path), canTry && h("a.button", { href: example, "aria-label": `Try ${path}` }, "Try it")),
    h("p", prose(description), returned.$ref && [" Returns ", h("code", typeOf(returned)), "."]),
    parameters.length > 0 && table(`Parameters of ${path}`, columns, parameters),
  );
}

function fields(name, schema) {
  const columns = [
    ["Field", ([field]) => h("code", field)],
    ["Type", ([, each]) => typeOf(each), ".prose"],
    ["Meaning", ([, each]) => prose(each.description), ".prose"],
  ];
  return table(`Fields of ${name}`, columns, Object.entries(schema.properties));
}

function typeOf(schema) {
  if (schema.$ref) return schema.$ref.split("/").pop();
  if (schema.anyOf) return schema.anyOf.filter((each) => each.type !== "null").map(typeOf).join(" or ");
  if (schema.enum) return schema.enum.join(", ");
  if (schema.type === "array") return `list of ${typeOf(schema.items)}`;
  return schema.maximum === undefined ? schema.type : `${schema.minimum} to ${schema.maximum}`;
}
