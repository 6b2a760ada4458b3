// What files leave open, with a button for each answer.

import { element } from "./dom.js";

const LISTS = ["ignore_columns", "ignore_sheets"];

/** `answers` are options by the name of their file. Only questions with choices are shown. */
export function choices(questions, answers, again, ofMarket = () => {}) {
  function answer({ option, file }, choice) {
    if (file === null) ofMarket(option, choice);
    else {
      const own = answers.get(file) ?? {};
      answers.set(file, { ...own, [option]: LISTS.includes(option) && own[option] ? `${own[option]},${choice}` : choice });
    }
    again();
  }
  const button = (question, choice) => element("button", { type: "button", onclick: () => answer(question, choice) }, choice);
  const row = (each) => element("p", { title: each.detail }, `${each.file ?? "The market"}, ${each.option}: `, each.choices.map((choice) => button(each, choice)));
  return questions.filter((each) => each.choices.length).map(row);
}

export function withAnswers(body, answers) {
  if (answers.size) body.append("by_file", JSON.stringify(Object.fromEntries(answers)));
  return body;
}
