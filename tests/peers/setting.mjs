// Where the binary and the corpus are.
import { fileURLToPath } from "node:url";

export const inRepository = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
export const binary = process.env.METERHOP ?? inRepository("target/debug/meterhop");
export const corpus = process.env.METERHOP_CORPUS ?? inRepository("../shared/corpus");
