// Copies the .proto files beside the compiled client, which loads them, and generates their types.
const { execFileSync } = require("node:child_process");
const { cpSync, readdirSync, rmSync } = require("node:fs");
const { join } = require("node:path");

const source = process.env.STOPEPLAN_PROTO_DIR ?? join(__dirname, "..", "..", "proto");
const copy = join(__dirname, "dist", "proto");
const types = join(__dirname, "src", "generated");
const files = readdirSync(join(source, "stopeplan", "v1"))
  .filter((name) => name.endsWith(".proto"))
  .map((name) => `stopeplan/v1/${name}`);

for (const folder of [copy, types]) rmSync(folder, { recursive: true, force: true });
for (const file of files) cpSync(join(source, file), join(copy, file));
// The same options as those of `loadSync` in src/client.ts.
const options = ["--longs=Number", "--enums=String", "--defaults", "--oneofs", "--includeComments"];
const generator = require.resolve("@grpc/proto-loader/build/bin/proto-loader-gen-types.js");
const places = ["--grpcLib=@grpc/grpc-js", `--includeDirs=${copy}`, `--outDir=${types}`];
execFileSync(process.execPath, [generator, ...places, ...options, "--", ...files], { stdio: "inherit" });
