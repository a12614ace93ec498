/** The fields of a loss request that concern loan terms and the expected credit loss. */

import { REPAYMENTS } from "../terms.js";
import {
  field,
  folded,
  fractionOf,
  numberIn,
  numberInput,
  select,
  showIf,
  textInput,
} from "../ui/controls.js";

const RATE = String.raw`([A-Za-z]+)[\s:=]+(\d*\.?\d+)`;
const CONVERSIONS = {
  "": "Do not convert",
  given: "At the rates below",
  position: "At each position's rate",
};
const CREDIT_LOSSES = {
  "": "Not asked for",
  given: "At one discount rate",
  position: "At each position's interest rate",
};

export class LoanTermFields {
  #currency = textInput({ placeholder: "EUR", maxLength: 20 });
  #conversion = select(Object.entries(CONVERSIONS), { onchange: () => this.#showChosen() });
  #rates = textInput({
    required: true,
    pattern: String.raw`\s*${RATE}([,;\s]+${RATE})*\s*`,
    title: "Currencies and their rates, with a decimal point: USD 0.92, JPY 0.00625",
  });
  #ratesField = field("Exchange rates", this.#rates, "The worth of one unit: USD 0.92, JPY 0.0062");
  #ccf = numberInput({ min: 0, max: 100 });
  #repayment = select([["", "Not set: all at maturity"], ...Object.entries(REPAYMENTS).slice(1)]);
  #creditLoss = select(Object.entries(CREDIT_LOSSES), { onchange: () => this.#showChosen() });
  #creditLossField = field("Expected credit loss", this.#creditLoss);
  #discountRate = numberInput({ min: -10, max: 100, placeholder: "0" });
  #discountField = field("Discount rate, %", this.#discountRate);

  constructor() {
    this.element = folded(
      "Loan terms and allowance",
      field("Reporting currency", this.#currency),
      field("Convert amounts", this.#conversion),
      this.#ratesField,
      field("CCF where a position has none, %", this.#ccf, "The part of undrawn amounts at risk."),
      field("Repayment where a position has none", this.#repayment),
      this.#creditLossField,
      this.#discountField,
    );
    this.#showChosen();
  }

  /** Leave out the expected credit loss under a model that does not give it. */
  set offersCreditLoss(isOffered) {
    showIf(isOffered, this.#creditLossField, this.#creditLoss);
    this.#showChosen();
  }

  /** The request's fields. Those that were left alone are undefined. */
  read() {
    const pairs = [...this.#rates.value.matchAll(new RegExp(RATE, "g"))];
    const rates = Object.fromEntries(pairs.map(([, currency, rate]) => [currency, Number(rate)]));
    const chosen = ({ value, disabled }, given) =>
      disabled ? undefined : { given, position: "position" }[value];
    return {
      currency: this.#currency.value.trim() || undefined,
      exchange_rates: chosen(this.#conversion, rates),
      ccf: fractionOf(numberIn(this.#ccf)),
      repayment: this.#repayment.value || undefined,
      discount_rate: chosen(this.#creditLoss, fractionOf(numberIn(this.#discountRate) ?? 0)),
    };
  }

  #showChosen() {
    showIf(this.#conversion.value === "given", this.#ratesField, this.#rates);
    const hasRate = this.#creditLoss.value === "given" && !this.#creditLoss.disabled;
    showIf(hasRate, this.#discountField, this.#discountRate);
  }
}
