// Plans a silver deposit, such as the one in examples/, and saves its stopes as DXF:
//   node dist/example.js HOST:PORT MODEL OUT.dxf
import { readFileSync, writeFileSync } from "node:fs";

import { credentials } from "@grpc/grpc-js";

import { Client, type OnProgress } from "./client";

const show: OnProgress = ({ seconds, phase, value }) =>
  console.error(`${seconds.toFixed(1)} s  ${phase}${value == null ? "" : `, best ${value.toFixed(0)}`}`);

async function plan(client: Client, path: string, out: string): Promise<number> {
  const model = await client.uploadModel(path);
  const layout = await client.optimizeLayout(
    {
      model: model.name,
      economics: {
        miningCost: 24,
        processingCost: 12,
        milling: "MILLING_ORE_BLOCKS",
        metals: [{ name: "ag", gradeUnit: "g/t", price: 0.6, priceUnit: "g", recovery: 0.9 }],
      },
      layout: { method: "LAYOUT_METHOD_LEVELS", stopeSize: [40, 40, 120] },
    },
    show,
  );
  console.log(`layout: ${layout.plan.stopes.length} stopes, value ${layout.plan.layout!.value.toFixed(2)}`);

  const { job, plan } = await client.optimizeSchedule(
    { layoutJob: layout.job, schedule: { periods: 22, discountRate: 0.1, maxTonnes: [3.1e6] } },
    show,
  );
  const { npv, explanation } = plan.schedule!;
  if (npv == null) {
    console.log(`no schedule: ${explanation}`);
    return 3;
  }
  console.log(`schedule: ${plan.stopes.length} stopes, NPV ${npv.toFixed(2)}`);

  const files = await client.export(job, { formats: ["EXPORT_FORMAT_DXF"] });
  writeFileSync(out, files.get("stopes.dxf")!);
  return 0;
}

async function main([address, path, out]: string[]): Promise<number> {
  if (!out) {
    console.error("usage: example.js HOST:PORT MODEL OUT.dxf");
    return 2;
  }
  const [authority, key, certificate] = ["TLS_CA", "CLIENT_KEY", "CLIENT_CERT"].map((name) => {
    const file = process.env[`STOPEPLAN_${name}`];
    return file ? readFileSync(file) : null;
  });
  const client = new Client(address, {
    token: process.env.STOPEPLAN_TOKEN,
    credentials: authority ? credentials.createSsl(authority, key, certificate) : undefined,
  });
  try {
    return await plan(client, path, out);
  } finally {
    client.close();
  }
}

main(process.argv.slice(2)).then(
  (status) => (process.exitCode = status),
  (error: Error) => {
    console.error(error.message);
    process.exitCode = 1;
  },
);
