// A client typed by openapi/openapi.json. Usage: npm install && npm run build && npm start -- [URL]
import createClient from "openapi-fetch";
import type { paths } from "./build/schema.js";

const client = createClient<paths>({ baseUrl: process.argv[2] ?? "http://127.0.0.1:8000" });
const { data, error } = await client.POST("/v1/transforms/clr", {
  body: { data: { table: { columns: ["sand", "silt"], values: [[1, 4]] } } },
});

if (error) throw new Error(error.detail);
if (typeof data === "object" && "coordinates" in data) console.log(data.coordinates.values[0]);
